import json
import os
from pathlib import Path

import pytest

from runtime.errors import InputError
from services.bench.posed_frames import read_posed_frames


@pytest.mark.long
def test_on_real_images_the_localiser_finds_most_frames_and_no_mirrored_one(trajservo, public_data):
    if not (model := os.environ.get("TRAJSERVO_XFEAT")) and os.environ.get("CI"):
        pytest.fail("no model: run make model, or set TRAJSERVO_XFEAT")
    options = ["--model", Path(model).resolve()] if model else []
    result = json.loads(trajservo("bench", "places", public_data / "euroc_v101_sparse", "--json", *options).stdout)
    for method in ("go", "repeat"):
        assert [case[method]["wrong"] for case in result.values()] == [0, 0, 0]
        assert result["relit"][method]["right"] > result["relit"][method]["refused"]
    for baseline in ("SIFT", "XFeat") if model else ("SIFT",):
        assert result["as recorded"][baseline]["right"] > 10


def test_a_folder_of_depth_frames_opens_and_an_incomplete_one_is_named(public_data, tmp_path):
    rig, frames, poses = read_posed_frames(public_data / "lounge_rgbd")
    assert (rig.width, len(frames), poses.shape) == (540, 94, (94, 4, 4))
    (tmp_path / "K.txt").write_text("1 0 0\n0 1 0\n0 0 1\n")
    with pytest.raises(InputError, match="needs K"):
        read_posed_frames(tmp_path)
