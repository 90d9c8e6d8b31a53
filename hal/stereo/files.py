"""Stereo calibrations as other tools save them: Kalibr, ROS camera_info, OpenCV, ZED, EuRoC and KITTI."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hal.datafiles import numbers, read_yaml
from hal.stereo import euroc, kitti, opencv, zed
from hal.stereo.rectify import RawCamera, RawStereo, check_pair, lens_from_yaml
from runtime.core.arrays import Floats
from runtime.core.geometry import checked_rigid, invert, rigid
from runtime.errors import InputError


def load_stereo(path: Path, size: tuple[int, int] | None = None) -> RawStereo:
    """`size` is that of the images, where it is known. A KITTI file does not hold it."""
    return checked_stereo(_read(path, size), path, size)


def checked_stereo(raw: RawStereo, path: Path, size: tuple[int, int] | None) -> RawStereo:
    try:
        check_pair(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if size and size != (raw.width, raw.height):
        raise InputError(
            f"{path} is for another resolution, {raw.width}x{raw.height} and not {size[0]}x{size[1]}: "
            "change the camera's size, or calibrate again"
        )
    return raw


def kalibr_text(raw: RawStereo) -> str:
    cameras: dict[str, dict[str, Any]] = {
        name: {
            "camera_model": "pinhole",
            "intrinsics": camera.K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
            "distortion_model": "equidistant" if camera.is_fisheye else "radtan",
            "distortion_coeffs": camera.distortion.ravel()[:4].tolist(),
            "resolution": [raw.width, raw.height],
        }
        for name, camera in (("cam0", raw.left), ("cam1", raw.right))
    }
    cameras["cam1"]["T_cn_cnm1"] = raw.T_right_left.tolist()
    return "# trajservo stereo calibration, version 1: a Kalibr camchain\n" + yaml.dump(
        cameras, default_flow_style=None
    )


def _read(path: Path, size: tuple[int, int] | None) -> RawStereo:
    if path.is_dir():
        if root := euroc.find_root(path):
            return euroc.read_calibration(root)[0]
        names = {child.name.lower(): child for child in path.iterdir()}
        path = names.get("left.yaml") or names.get("calib.txt") or path / "camchain.yaml"
    if path.suffix.lower() == ".conf":
        return zed.read_zed(path, size)
    if path.suffix.lower() == ".txt":
        if size is None:
            raise InputError(f"{path} does not give the image size: set camera.width and camera.height, or --size")
        rig = kitti.read_rig(path, *size)
        if not (0.3 < rig.cx / rig.width < 0.7 and 0.3 < rig.cy / rig.height < 0.7):
            raise InputError(f"{path} is for another resolution than {size[0]}x{size[1]}: use the file that belongs")
        camera = RawCamera(np.array([[rig.fx, 0, rig.cx], [0, rig.fy, rig.cy], [0, 0, 1]]), np.zeros(4))
        return RawStereo(*size, camera, camera, rigid(np.eye(3), [-rig.baseline, 0, 0]), "KITTI")
    content = opencv.read_storage(path)
    if "cam0" in content:
        return _kalibr(content, path)
    if "T_BS" in content:
        return euroc.read_calibration(path.resolve().parent.parent)[0]
    if "camera_matrix" in content:
        sides = [path.with_name(path.name.replace(a, b)) for a, b in (("right", "left"), ("left", "right"))]
        if sides[0] == sides[1]:
            raise InputError(f"{path} describes one camera: name the pair's files left.yaml and right.yaml")
        return camera_info_pair(read_yaml(sides[0]), read_yaml(sides[1]), path)
    if opencv.is_opencv(content):
        return opencv.read_opencv(content, path, size)
    raise InputError(f"{path} is not a stereo calibration: give a Kalibr, ROS, OpenCV, ZED, EuRoC or KITTI file")


def _kalibr(content: dict[str, Any], path: Path) -> RawStereo:
    if not all(isinstance(content.get(name), dict) for name in ("cam0", "cam1")):
        raise InputError(f"{path} lacks cam0 or cam1: calibrate both cameras together")
    left, right = (lens_from_yaml(content[name], "distortion_coeffs", path) for name in ("cam0", "cam1"))

    def transform(camera: str, key: str) -> Floats:
        values = numbers(content[camera], key, (12, 16), path)
        return checked_rigid(np.append(values, [0, 0, 0, 1])[:16].reshape(4, 4), f"{path}: {key}")

    if "T_cn_cnm1" in content["cam1"] or not {"T_cam_imu", "T_imu_cam"} & content["cam1"].keys():
        T = transform("cam1", "T_cn_cnm1")
    elif "T_cam_imu" in content["cam1"]:
        T = transform("cam1", "T_cam_imu") @ invert(transform("cam0", "T_cam_imu"))
    else:
        T = invert(transform("cam1", "T_imu_cam")) @ transform("cam0", "T_imu_cam")
    width, height = size = numbers(content["cam0"], "resolution", (2,), path).astype(int).tolist()
    if "resolution" in content["cam1"] and numbers(content["cam1"], "resolution", (2,), path).tolist() != size:
        raise InputError(f"{path}: cam0 and cam1 differ in resolution: both need the same")
    return RawStereo(width, height, left, right, T, "Kalibr")


def camera_info_pair(left: dict[str, Any], right: dict[str, Any], path: Path) -> RawStereo:
    cameras, rotations, shifts = [], [], []
    for side in (left, right):
        K, P = numbers(side, "camera_matrix", (9,), path), numbers(side, "projection_matrix", (12,), path)
        if not (K[0] and P[0]):
            raise InputError(f"{path}: the focal length is 0, so the camera is not calibrated: calibrate it")
        is_fisheye = str(side.get("distortion_model")).lower() in ("equidistant", "fisheye")
        distortion = numbers(side, "distortion_coefficients", (4, 5, 8), path)
        cameras.append(RawCamera(K.reshape(3, 3), distortion[:4] if is_fisheye else distortion, is_fisheye))
        rotation = rigid(numbers(side, "rectification_matrix", (9,), path).reshape(3, 3), np.zeros(3))
        rotations.append(checked_rigid(rotation, f"{path}: rectification_matrix")[:3, :3])
        shifts.append(P[3] / P[0])
    width, height = (int(numbers(left, key, (1,), path)[0]) for key in ("image_width", "image_height"))
    T = rigid(rotations[1].T @ rotations[0], rotations[1][0] * (shifts[1] - shifts[0]))
    return RawStereo(width, height, cameras[0], cameras[1], T, "ROS camera_info")
