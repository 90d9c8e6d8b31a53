"""A RealSense made of the real SDK's software device."""

import numpy as np
import pytest

rs = pytest.importorskip("pyrealsense2")


class SoftwareCamera:
    def __init__(self, usb="3.2", indices=(1, 2), emitter_is_stuck=False, has_exposure_limit=True, baseline=0.05):
        self.device, self.number, self.profiles = rs.software_device(), 0, {}
        self.sensor = self.device.add_sensor("Stereo Module")
        for name, value in {"serial_number": "123", "usb_type_descriptor": usb, "firmware_version": "5.12.0"}.items():
            self.device.register_info(getattr(rs.camera_info, name), value)
        self.device.register_info(rs.camera_info.name, "D435")
        lens = rs.intrinsics()
        lens.width, lens.height, lens.fx, lens.fy, lens.ppx, lens.ppy = 640, 480, 383, 383, 319.5, 239.5
        for index in indices:
            stream = rs.video_stream()
            stream.type, stream.index, stream.uid, stream.fmt = rs.stream.infrared, index, 10 + index, rs.format.y8
            stream.width, stream.height, stream.fps, stream.bpp, stream.intrinsics = 640, 480, 30, 1, lens
            self.profiles[index] = self.sensor.add_video_stream(stream)
        if {1, 2} <= set(indices):
            extrinsics = rs.extrinsics()
            extrinsics.rotation, extrinsics.translation = np.eye(3).ravel().tolist(), [-baseline, 0, 0]
            self.profiles[1].register_extrinsics_to(self.profiles[2], extrinsics)
        if emitter_is_stuck:
            self.sensor.add_read_only_option(rs.option.emitter_enabled, 1)
        else:
            self.sensor.add_option(rs.option.emitter_enabled, rs.option_range(0, 1, 1, 1))
            self.sensor.set_option(rs.option.emitter_enabled, 1)
        if has_exposure_limit:
            self.sensor.add_option(rs.option.auto_exposure_limit, rs.option_range(1, 200_000, 1, 1))

    def send(self, milliseconds, images=None, sides=(1, 2), domain="hardware_clock"):
        """Without `images`, every pixel tells the frame's number, and the side."""
        self.number += 1
        for index in sides:
            frame = rs.software_video_frame()
            frame.stride, frame.bpp, frame.timestamp, frame.frame_number = 640, 1, milliseconds, self.number
            frame.pixels = (
                images[index - 1] if images else np.full((480, 640), self.number + 100 * (index - 1), np.uint8)
            )
            frame.domain = getattr(rs.timestamp_domain, domain)
            frame.profile = self.profiles[index].as_video_stream_profile()
            self.sensor.on_video_frame(frame)
