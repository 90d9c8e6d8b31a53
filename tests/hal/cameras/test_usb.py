import cv2
import numpy as np
import pytest

from hal.cameras.settings import CameraDeviceSettings
from hal.cameras.usb import UsbStereo, open_capture
from hal.stereo.files import load_stereo
from runtime import Tracker
from runtime.core.geometry import Pose2
from runtime.errors import DeviceError
from tests.scenes import SAMPLES, tripod


def camera_on_a_file(path, image):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 30, image.shape[::-1], False)
    for _ in range(3):
        writer.write(image)
    writer.release()
    raw = load_stereo(SAMPLES / "camchain-v1.yaml")
    return UsbStereo(open_capture(CameraDeviceSettings(device=str(path)), raw), raw, 0.03)


def test_a_side_by_side_picture_is_split_and_its_end_reported(tmp_path):
    frame = tripod().photograph(0, Pose2())
    camera = camera_on_a_file(tmp_path / "pair.avi", np.hstack([frame.left, frame.right]))
    assert len(Tracker(camera.rig).track(camera.read(10)).ids) > 100
    with pytest.raises(DeviceError, match="stopped"):
        list(iter(lambda: camera.read(10), None))
    camera.close()


def test_a_calibration_of_another_size_is_named(tmp_path):
    with pytest.raises(DeviceError, match="another resolution"):
        camera_on_a_file(tmp_path / "small.avi", np.zeros((240, 640), np.uint8)).read(10)
