import numpy as np
import pytest
import yaml

from hal.stereo.files import kalibr_text, load_stereo
from hal.stereo.rectify import Rectifier
from runtime import InputError
from tests.scenes import SAMPLES


def camera_info(folder, baseline):
    for side, shift in (("left", 0), ("right", -400 * baseline)):
        matrices = {
            "camera_matrix": [400, 0, 320, 0, 400, 240, 0, 0, 1],
            "distortion_coefficients": [1e-05, 0, 0, 0, 0],
            "rectification_matrix": np.eye(3).ravel().tolist(),
            "projection_matrix": [400, 0, 320, shift, 0, 400, 240, 0, 0, 0, 1, 0],
        }
        content = {"image_width": 640, "image_height": 480} | {key: {"data": data} for key, data in matrices.items()}
        (folder / f"{side}.yaml").write_text("%YAML:1.0\n" + yaml.dump(content), encoding="utf-16")
    return folder / "right.yaml"


def test_our_own_version_1():
    rig = Rectifier(load_stereo(SAMPLES / "camchain-v1.yaml")).rig
    assert (rig.width, rig.fx, rig.baseline) == pytest.approx((640, 383, 0.05), rel=0.005)


def test_ros_camera_info(tmp_path):
    for path in (camera_info(tmp_path, 0.12), tmp_path):
        assert load_stereo(path).T_right_left[:3, 3] == pytest.approx([-0.12, 0, 0])


def test_euroc_kalibr_and_kitti(tmp_path, public_data):
    euroc = load_stereo(public_data / "euroc_mh01/mav0/cam0/sensor.yaml")
    (tmp_path / "camchain.yaml").write_text(kalibr_text(euroc))
    for raw in (euroc, load_stereo(public_data / "euroc_mh01"), load_stereo(tmp_path)):
        assert Rectifier(raw).rig.baseline == pytest.approx(0.110, abs=0.001)
    assert load_stereo(public_data / "kitti_seq1/calib.txt", (1226, 370)).T_right_left[0, 3] == pytest.approx(
        -0.54, abs=0.01
    )
    with pytest.raises(InputError, match="another resolution"):
        load_stereo(public_data / "kitti_seq1/calib.txt", (640, 480))


@pytest.mark.parametrize(("baseline", "cause"), [(0, "baseline is 0"), (-0.12, "swap"), (120, "millimetres")])
def test_a_wrong_baseline_is_named(tmp_path, baseline, cause):
    with pytest.raises(InputError, match=cause):
        load_stereo(camera_info(tmp_path, baseline))


def test_another_resolution_is_named():
    with pytest.raises(InputError, match="another resolution, 640x480 and not 848x480"):
        load_stereo(SAMPLES / "camchain-v1.yaml", (848, 480))
