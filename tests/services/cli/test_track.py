import json
import shutil

import pytest
from evo.core import metrics, sync
from evo.core.trajectory import PoseTrajectory3D
from evo.tools.file_interface import read_tum_trajectory_file

from hal.recordings.opening import open_recording


@pytest.mark.parametrize(("name", "frames", "limit"), [("euroc_mh01", 200, 0.0045), ("kitti_seq1", 51, 0.10)])
def test_real_recordings_as_evo_judges_them(trajservo, tmp_path, public_data, name, frames, limit):
    done = trajservo("track", public_data / name, "--out", "poses.tum", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["tracked_frames"], result["restarts"]) == (frames, 0)
    assert result["rmse"] < limit

    truth = open_recording(public_data / name).truth
    ours = read_tum_trajectory_file(tmp_path / "poses.tum")
    true, ours = sync.associate_trajectories(PoseTrajectory3D(poses_se3=list(truth.poses), timestamps=truth.t), ours)
    ours.align(true)
    error = metrics.APE()
    error.process_data((true, ours))
    assert error.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(result["rmse"], rel=0.05)


def test_a_missing_image_is_named(trajservo, tmp_path, public_data):
    shutil.copytree(public_data / "kitti_seq1", tmp_path / "drive", copy_function=shutil.copyfile)
    next((tmp_path / "drive/image_r").iterdir()).unlink()
    done = trajservo("track", "drive")
    assert done.returncode == 2
    assert "51 left and 50 right" in done.stderr


def test_a_folder_with_a_json_rig_and_true_positions(trajservo, tmp_path, public_data):
    source = public_data / "euroc_v101_sparse"
    shutil.copytree(source, tmp_path / "room", ignore=lambda _, names: [n for n in names if "000004" < n < "1"])
    result = json.loads(trajservo("track", "room", "--json").stdout)
    assert (result["frames"], result["steps_followed"]) == (4, 3)
    assert result["rmse"] < 0.02
