import math

import cv2
import numpy as np
import pytest
import yaml

from hal.stereo.files import kalibr_text, load_stereo
from hal.stereo.rectify import Rectifier
from runtime import InputError
from tests.scenes import SAMPLES

FILES = SAMPLES / "users_files"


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


def edited(folder, name, *changes):
    text = (FILES / name).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("name", "width", "fx", "baseline"),
    [
        ("camchain-imu-only.yaml", 640, 410, 0.08),
        ("zed.conf", 672, 350, 0.12),
        ("opencv-stereo.yml", 640, 500, 0.07),
        ("fisheye-wide.yaml", 848, 285, 0.064),
    ],
)
def test_users_calibrations(name, width, fx, baseline):
    raw = load_stereo(FILES / name)
    assert (raw.width, raw.left.K[0, 0], Rectifier(raw).rig.baseline) == pytest.approx((width, fx, baseline))


def test_transforms_toward_the_imu(tmp_path):
    path = edited(tmp_path, "camchain-imu-only.yaml", ("T_cam_imu", "T_imu_cam"), ("-0.08", "0.08"))
    assert load_stereo(path).T_right_left[0, 3] == pytest.approx(-0.08)


@pytest.mark.parametrize("focal", ["285.0", "230.0", "360.0"])
def test_a_wide_lens_gives_a_centred_view_in_which_a_point_has_its_true_disparity(tmp_path, focal):
    raw = load_stereo(edited(tmp_path, "fisheye-wide.yaml", ("285.0", focal)))
    rig, point, pictures = (rectifier := Rectifier(raw)).rig, np.array([0.5, -0.3, 0.8]), []
    assert 90 <= math.degrees(2 * math.atan(rig.width / 2 / rig.fx)) <= 100
    assert (rig.cx, rig.cy) == (423.5, 399.5)
    for shift in (0.0, -0.064):
        lens = np.zeros(3), np.array([shift, 0, 0]), raw.left.K, raw.left.distortion
        u, v = cv2.fisheye.projectPoints(point[None, None], *lens)[0].ravel()
        rows, columns = np.indices((800, 848))
        pictures.append(np.uint8(255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 4)))
    for picture, x in zip(rectifier(*pictures), (0.5, 0.5 - 0.064), strict=True):
        spot = cv2.moments(picture)
        meant = rig.cx + rig.fx * x / 0.8, rig.cy - rig.fy * 0.3 / 0.8
        assert (spot["m10"] / spot["m00"], spot["m01"] / spot["m00"]) == pytest.approx(meant, abs=0.2)


def test_a_zed_s_resolution_is_chosen_by_size(tmp_path):
    text = (FILES / "zed.conf").read_text()
    high = text.partition("[STEREO]")[0].replace("VGA", "HD").replace("350.0", "700,5").replace("336.0", "640")
    (path := tmp_path / "SN1.conf").write_text(high.replace("188.0", "360") + text + "\nCV_HD=0.01\n")
    assert load_stereo(path).notes == ("the smallest of 672x376, 1280x720 is taken",)
    raw = load_stereo(path, (1280, 720))
    assert (raw.left.K[0, 0], raw.T_right_left[0, 2]) == pytest.approx((700.5, 0.01), rel=1e-4)
    with pytest.raises(InputError, match="one of 672x376, 1280x720"):
        load_stereo(path, (640, 480))


@pytest.mark.parametrize("suffix", ["yml", "xml"])
def test_the_two_files_of_opencv_s_own_sample(tmp_path, suffix):
    K, D = np.array([[900.0, 0, 630], [0, 900, 365], [0, 0, 1]]), np.array([[-0.1, 0.01, *[0] * 12]])
    halves = {
        "intrinsics": {"M1": K, "D1": D, "M2": K, "D2": D},
        "extrinsics": {"R": np.eye(3), "T": -np.eye(3, 1) / 10},
    }
    for name, matrices in halves.items():
        storage = cv2.FileStorage(str(tmp_path / f"{name}.{suffix}"), cv2.FILE_STORAGE_WRITE)
        for key, matrix in matrices.items():
            storage.write(key, matrix)
        storage.release()
    for name in halves:
        rig = Rectifier(load_stereo(tmp_path / f"{name}.{suffix}")).rig
        assert (rig.width, rig.height, rig.baseline) == pytest.approx((1280, 720, 0.1))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("camchain-imu-only.yaml", ("410.0", "3.6"), "give it in pixels"),
        ("camchain-imu-only.yaml", ("[640, 480]", "[320, 240]"), "not in the middle"),
        ("camchain-imu-only.yaml", ("[-0.2, 0.05,", "[-90, 0.05,"), "no usable view"),
        ("zed.conf", ("[RIGHT_CAM_VGA]\nfx=350.0", "[RIGHT_CAM_VGA]\nfx=700.0"), "focal lengths"),
        ("zed.conf", ("CV_VGA=0.0", "CV_VGA=1.0"), "57 deg apart"),
        ("zed.conf", ("BaseLine", "Other"), "baseline must be"),
        ("opencv-stereo.yml", ("-0.070000000000000007", "-70."), "millimetres"),
        ("opencv-stereo.yml", ("[ 0., 0., 0., 0., 0. ]", "[ 0., 0.05, -0.05, 0.01 ]"), "could be a fisheye"),
        ("opencv-stereo.yml", ("320.", "1500."), "does not give the image size"),
    ],
)
def test_a_rig_that_makes_no_sense_is_refused(tmp_path, name, change, cause):
    with pytest.raises(InputError, match=cause):
        Rectifier(load_stereo(edited(tmp_path, name, change)))
