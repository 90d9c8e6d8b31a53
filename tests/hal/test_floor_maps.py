import cv2
import numpy as np
import pytest

from hal.floor_maps import load_floor_map
from runtime import InputError
from tests.scenes import SAMPLES

YAML = "image: map.pgm\nresolution: 0.5\norigin: [10, 20, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
PICTURE = np.array([[0, 205, 254], [254, 254, 128]], np.uint8)
FREE = [[True, True, False], [False, False, True]]


@pytest.fixture
def load(tmp_path):
    def load(text, picture=PICTURE, encoding="utf-8", name="map.pgm"):
        cv2.imwrite(str(tmp_path / name), picture)
        (tmp_path / "map.yaml").write_text(text.replace("map.pgm", name), encoding=encoding)
        return load_floor_map(tmp_path / "map.yaml")

    return load


def test_the_top_row_is_the_far_one(load):
    floor, warnings = load(YAML)
    assert (floor.free.tolist(), warnings) == (FREE, [])
    assert floor.points(np.argwhere(floor.occupied)[:, ::-1]).tolist() == [[10.25, 20.75]]


def test_free_thresh_025_warns_and_keeps_unknown_space_unknown(load):
    floor, (warning,) = load(YAML.replace("0.196", "0.25"))
    assert floor.free.tolist() == FREE
    assert "set free_thresh to 0.196" in warning


def test_other_ways_to_say_the_same(load):
    clear = np.dstack([*[np.full((2, 3), 254, np.uint8)] * 3, np.uint8(255 * (PICTURE == 254))])
    for floor, _ in (
        load(YAML.replace("\n", "\r\n").replace("resolution", "Resolution"), encoding="utf-16"),
        load(YAML.replace("negate: 0", "negate: true"), 255 - PICTURE),
        load(YAML.replace("map.pgm", "/somewhere/else/map.pgm")),
        load(YAML + "mode: raw", np.uint8(np.where(PICTURE == 254, 0, 255))),
        load(YAML + "mode: scale", clear, name="map.png"),
    ):
        assert floor.free.tolist() == FREE


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.5", "50", "metres per cell"),
        ("0.5", "0,5", "resolution"),
        ("image: ", "image: no", "cannot read"),
        ("0.196", "0.9", "below"),
    ],
)
def test_mistakes_are_named(load, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(YAML.replace(old, new))


def test_map_saver_s_nan_yaw_is_0():
    floor, (warning,) = load_floor_map(SAMPLES / "users_files/map-nan-yaw.yaml")
    assert floor.origin == (-1, -1, 0)
    assert "taken as 0" in warning
