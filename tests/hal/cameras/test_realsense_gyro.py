from contextlib import closing

import numpy as np
import pytest

from hal.cameras.realsense import RealSense
from hal.cameras.settings import CameraDeviceSettings
from tests.hal.cameras.software import SoftwareCamera

SETTINGS = CameraDeviceSettings()


def test_the_gyro_is_the_mean_between_the_frames_read_in_the_left_cameras_frame():
    software = SoftwareCamera()
    software.add_gyro(np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1.0]]))
    with closing(RealSense(software.device, SETTINGS)) as camera:
        found, sent = [], 0
        for image_ms in (1000, 1030, 1060, 1360):
            # The gyro's samples run 20 ms ahead of the images, and its rate about x is the time in seconds.
            for t in range(max(sent + 5, 985), image_ms + 21, 5):
                software.send_gyro(sent := t, (t / 1000, 0, 0.5))
            software.send(image_ms)
            found.append(camera.read(1.0).gyro)
    assert found[0] is None
    assert np.array(found[1:]) == pytest.approx(np.array([(0, t, 0.5) for t in (1.0175, 1.0475, 1.2125)]))


def test_images_on_the_hosts_clock_take_the_samples_that_arrived():
    software = SoftwareCamera()
    software.add_gyro()
    with closing(RealSense(software.device, SETTINGS)) as camera:
        for index in range(3):
            for step in range(6):
                software.send_gyro(30 * index + 5 * step, (0, index, 0))
            software.send(1.7e12 + 30 * index, domain="system_time")
            assert camera.read(1.0).gyro == ((0, index, 0) if index else None)


@pytest.mark.parametrize("gyro", ["absent", "forbidden", "silent", "sparse", "not finite", "unwanted"])
def test_a_gyro_that_is_of_no_use_costs_no_frame(gyro, caplog):
    software = SoftwareCamera()
    if gyro != "absent":
        software.add_gyro()
    if gyro == "forbidden":
        software.motion.open(software.gyro)  # so that the driver's own opening raises
    with closing(RealSense(software.device, CameraDeviceSettings(gyro=gyro != "unwanted"))) as camera:
        for index in range(4):
            for step in range({"sparse": 2, "not finite": 6, "unwanted": 6}.get(gyro, 0)):
                software.send_gyro(30 * index - 25 + 5 * step, (np.nan if gyro == "not finite" else 1, 0, 0))
            software.send(30 * index)
            frame = camera.read(1.0)
            assert (frame.left[0, 0], frame.gyro) == (index + 1, None)
    assert ("gyro" in caplog.text) == (gyro == "forbidden")
