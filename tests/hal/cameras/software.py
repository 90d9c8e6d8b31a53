"""A RealSense made of the real SDK's software device."""

import numpy as np
import pytest

rs = pytest.importorskip("pyrealsense2")


def link(profile, other, rotation=None, translation=(0, 0, 0)):
    extrinsics = rs.extrinsics()
    extrinsics.rotation = (np.eye(3) if rotation is None else rotation).ravel(order="F").tolist()
    extrinsics.translation = list(translation)
    profile.register_extrinsics_to(other, extrinsics)


class SoftwareCamera:
    def __init__(
        self, usb="3.2", indices=(1, 2), emitter_is_stuck=False, has_exposure_limit=True, baseline=0.05, rate=30
    ):
        self.device, self.number, self.profiles = rs.software_device(), 0, {}
        self.sensor = self.device.add_sensor("Stereo Module")
        for name, value in {"serial_number": "123", "usb_type_descriptor": usb, "firmware_version": "5.12.0"}.items():
            self.device.register_info(getattr(rs.camera_info, name), value)
        self.device.register_info(rs.camera_info.name, "D435")
        lens = rs.intrinsics()
        lens.width, lens.height, lens.fx, lens.fy, lens.ppx, lens.ppy = 640, 480, 383, 383, 319.5, 239.5
        for index in indices:
            self.profiles[index] = self._add_stream(rs.stream.infrared, index, rs.format.y8, 1, lens, rate)
        self._lens, self._rate = lens, rate
        if {1, 2} <= set(indices):
            link(self.profiles[1], self.profiles[2], translation=(-baseline, 0, 0))
        if emitter_is_stuck:
            self.sensor.add_read_only_option(rs.option.emitter_enabled, 1)
        else:
            self.sensor.add_option(rs.option.emitter_enabled, rs.option_range(0, 1, 1, 1))
            self.sensor.set_option(rs.option.emitter_enabled, 1)
        if has_exposure_limit:
            self.sensor.add_option(rs.option.auto_exposure_limit, rs.option_range(1, 200_000, 1, 1))

    def _add_stream(self, kind, index, layout, size, lens, rate):
        stream = rs.video_stream()
        stream.type, stream.index, stream.uid, stream.fmt = kind, index, 10 + index + 10 * size, layout
        stream.width, stream.height, stream.fps, stream.bpp, stream.intrinsics = 640, 480, rate, size, lens
        return self.sensor.add_video_stream(stream)

    def add_options(self, **values):
        for name, value in values.items():
            self.sensor.add_option(getattr(rs.option, name), rs.option_range(0, 360, 150 * (name == "laser_power"), 1))
            self.sensor.set_option(getattr(rs.option, name), value)

    def options(self, *names):
        return [self.sensor.get_option(getattr(rs.option, name)) for name in names]

    def add_depth(self):
        self._depth = self._add_stream(rs.stream.depth, 0, rs.format.z16, 2, self._lens, self._rate)

    def add_gyro(self, R_left_gyro=None):
        self.motion, stream = self.device.add_sensor("Motion Module"), rs.motion_stream()
        stream.type, stream.uid, stream.fps, stream.fmt = rs.stream.gyro, 50, 200, rs.format.motion_xyz32f
        self.gyro = self.motion.add_motion_stream(stream)
        link(self.gyro, self.profiles[1], R_left_gyro)

    def send_gyro(self, milliseconds, rates):
        frame, vector = rs.software_motion_frame(), rs.vector()
        vector.x, vector.y, vector.z = rates
        frame.data, frame.timestamp, frame.domain = vector, milliseconds, rs.timestamp_domain.hardware_clock
        frame.profile = self.gyro.as_motion_stream_profile()
        self.motion.on_motion_frame(frame)

    def send_depth(self, milliseconds, steps, unit=0.001):
        frame = rs.software_video_frame()
        frame.stride, frame.bpp, frame.timestamp, frame.frame_number = 1280, 2, milliseconds, self.number + 7
        frame.pixels, frame.depth_units = np.full((480, 640), steps, np.uint16), unit
        frame.domain, frame.profile = rs.timestamp_domain.hardware_clock, self._depth.as_video_stream_profile()
        self.sensor.on_video_frame(frame)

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
