import numpy as np
import pytest

from hal.cameras.realsense import RealSense
from hal.cameras.realsense_finder import RealSenseFinder
from hal.cameras.settings import CameraDeviceSettings
from runtime.errors import DeviceError
from tests.hal.cameras.software import SoftwareCamera, rs

SETTINGS = CameraDeviceSettings(latency_ms=0)


class Clock:
    t = 100.0

    def __call__(self):
        return self.t


@pytest.fixture
def plugged():
    software, clock = SoftwareCamera(), Clock()
    camera = RealSense(software.device, SETTINGS, clock)
    yield software, camera, clock
    camera.close()


def test_calibration_comes_from_the_device_and_options_are_set(plugged):
    software, camera, _ = plugged
    assert (camera.rig.fx, camera.rig.cx, camera.rig.baseline) == pytest.approx((383, 319.5, 0.05))
    assert software.sensor.get_option(rs.option.emitter_enabled) == 0
    assert software.sensor.get_option(rs.option.auto_exposure_limit) == 8000


def test_only_the_newest_whole_pair_is_given_and_only_once(plugged):
    software, camera, _ = plugged
    for index in range(40):
        software.send(33.0 * index)
    software.send(2000.0, sides=[1])
    frame = camera.read(1.0)
    assert (frame.left[0, 0], frame.right[0, 0]) == (40, 140)
    software.send(2033.0, sides=[2])
    assert camera.read(0.02) is None


def test_keeping_a_hundred_frames_does_not_starve_the_sdk(plugged):
    software, camera, _ = plugged
    frames = [software.send(33.0 * index) or camera.read(1.0) for index in range(100)]
    assert [frame.left[0, 0] for frame in frames] == list(range(1, 101))
    assert all(frame.left.flags.owndata and frame.right.flags.owndata for frame in frames)


@pytest.mark.parametrize("jump_ms", [-(2**32) / 1000, -50.0, -10.0, 3.6e6])
@pytest.mark.parametrize("domain", ["hardware_clock", "global_time"])
def test_time_stays_sound_through_wraps_and_jumps(plugged, caplog, jump_ms, domain):
    (software, camera, clock), random, times = plugged, np.random.default_rng(0), []
    for index in range(30):
        clock.t = 100 + index / 30 + (random.uniform(0, 0.008) if index else 0)
        is_after = index >= 15
        software.send(
            4.2945e6 + 1000 * index / 30 + jump_ms * is_after, domain=domain if is_after else "hardware_clock"
        )
        times.append(camera.read(1.0).t)
        assert -0.02 < times[-1] - clock.t <= 0
    assert np.diff(times) == pytest.approx(1 / 30, abs=0.011)
    assert np.diff(times[:15]) == pytest.approx(1 / 30, abs=1e-3)
    assert ("changed its clock" in caplog.text) == (domain == "global_time")


def test_a_frame_that_waited_looks_old_even_if_stamped_in_the_future(plugged):
    software, camera, clock = plugged
    software.send(1.9e12)
    camera.read(1.0)
    software.send(1.9e12 + 33)
    clock.t += 1
    assert clock.t - camera.read(1.0).t > 0.9


@pytest.mark.parametrize(
    ("device", "settings", "cause"),
    [
        ({"usb": "2.1", "indices": [1]}, {}, "USB 2.1.*USB 3 cable and port"),
        ({"indices": [0, 1]}, {}, r"offers: none; firmware 5.12.0, SDK \d"),
        ({}, {"width": 848}, "no infrared pair at 848x480@30 .it offers: 640x480@30"),
        ({"emitter_is_stuck": True}, {}, "projector does not switch off"),
        ({"baseline": 0.0}, {}, "baseline is -?0"),
    ],
)
def test_an_unfit_camera_is_refused(device, settings, cause):
    with pytest.raises(DeviceError, match=cause):
        RealSense(SoftwareCamera(**device).device, CameraDeviceSettings(**settings))


def test_a_missing_exposure_limit_only_warns(caplog):
    RealSense(SoftwareCamera(has_exposure_limit=False).device, SETTINGS).close()
    assert "cannot limit its exposure" in caplog.text


def test_not_on_usb_is_told_from_unseen_by_the_sdk(tmp_path):
    finder = RealSenseFinder(SETTINGS, list, sysfs=tmp_path)
    with pytest.raises(DeviceError, match="no RealSense is on USB"):
        finder()
    (folder := tmp_path / "bus/usb/devices/2-1").mkdir(parents=True)
    (folder / "idVendor").write_text("8086\n")
    (folder / "idProduct").write_text("0b3a\n")
    with pytest.raises(DeviceError, match=r"SDK does not see it.*JetPack 6"):
        finder()


def test_a_silent_camera_is_reset_twice_at_most_and_set_up_again_when_it_returns():
    cameras, clock, failures = [SoftwareCamera()], Clock(), []
    finder = RealSenseFinder(SETTINGS, lambda: [cameras[-1].device], clock)
    for _ in range(8):
        camera = None
        try:
            camera = finder()
            clock.t += 4
            camera.read(0.001)
        except DeviceError as error:
            failures.append(str(error))
        if camera:
            camera.close()
    assert all("sends no images" in failure for failure in failures)
    assert (len(failures), sum("resetting" in failure for failure in failures)) == (8, 2)

    cameras.append(SoftwareCamera())
    camera = finder()
    cameras[-1].send(0.0)
    assert camera.read(1.0) is not None
    assert cameras[-1].sensor.get_option(rs.option.emitter_enabled) == 0
    camera.close()


class Wrapped:
    """An object of the SDK with some methods replaced, for what its software device cannot do."""

    def __init__(self, inner, **methods):
        vars(self).update(methods, inner=inner)

    def __getattr__(self, name):
        return getattr(self.inner, name)


def with_sensor(software, device_methods=(), **methods):
    return Wrapped(software.device, query_sensors=lambda: [Wrapped(software.sensor, **methods)], **dict(device_methods))


def test_what_the_viewer_left_behind_is_undone():
    software = SoftwareCamera()
    left = {"hdr_enabled": 1, "enable_auto_exposure": 0, "emitter_on_off": 1, "inter_cam_sync_mode": 4}
    software.add_options(**left)
    locks = {rs.option.enable_auto_exposure: "hdr_enabled", rs.option.emitter_enabled: "emitter_on_off"}

    def set_unless_locked(option, value):
        if option not in locks or software.options(locks[option]) == [0]:
            software.sensor.set_option(option, value)

    RealSense(with_sensor(software, set_option=set_unless_locked), SETTINGS).close()
    assert software.options(*left, "emitter_enabled") == [0, 1, 0, 0, 0]


def test_settings_that_the_camera_ignores_are_found_by_reading_them_back(caplog):
    software = SoftwareCamera()
    software.sensor.set_option(rs.option.emitter_enabled, 0)
    software.add_options(enable_auto_exposure=0)
    deaf = with_sensor(software, set_option=lambda option, value: None)
    RealSense(deaf, SETTINGS).close()
    assert "auto exposure does not switch on" in caplog.text
    software.add_options(hdr_enabled=1)
    with pytest.raises(DeviceError, match="HDR does not switch off"):
        RealSense(deaf, SETTINGS)


@pytest.mark.parametrize("method", ["open", "start", "get_option"])
@pytest.mark.parametrize(
    ("text", "resets"), [("xioctl(UVCIOC_CTRL_QUERY) failed: Protocol error", 2), ("Device or resource busy", 0)]
)
def test_a_camera_that_raises_while_opening_is_reset_twice_at_most_unless_it_is_busy(method, text, resets):
    def fail(*_):
        raise RuntimeError(text)

    software, done = SoftwareCamera(), []
    device = with_sensor(software, {"hardware_reset": lambda: done.append(1)}, **{method: fail})
    finder = RealSenseFinder(SETTINGS, lambda: [device])
    for _ in range(8):
        with pytest.raises(DeviceError, match="does not start" if resets else "in use"):
            finder()
    assert len(done) == resets
    assert not software.sensor.get_active_streams()


def test_playback_of_a_db3_file(db3_recording):
    path, frames = db3_recording
    device = rs.context({"dds": False}).load_device(str(path))
    camera = RealSense(device, SETTINGS)
    seen = list(iter(lambda: camera.read(1.0), None))
    camera.close()
    assert camera.rig.baseline == pytest.approx(0.05)
    assert seen
    for frame in seen:
        assert any((frame.left == sent.left).all() and (frame.right == sent.right).all() for sent in frames)
