"""A real infrared image, in motion and with noise, under made-up dots, through the SDK's software device."""

from contextlib import closing
from functools import cache

import cv2
import numpy as np
import pytest

from hal.cameras.realsense import RealSense
from hal.cameras.settings import CameraDeviceSettings
from runtime.errors import DeviceError
from tests.hal.cameras.software import SoftwareCamera, rs

SETTINGS = CameraDeviceSettings(projector="alternate")
LABELS = {"true": lambda is_lit: is_lit, "inverted": lambda is_lit: not is_lit, "none": None}


@cache
def dots_and_noise():
    random = np.random.default_rng(0)
    dots = cv2.GaussianBlur(np.float32(random.random((480, 640)) < 0.012), (0, 0), 1.1) * 7.6  # peaks of 1
    return dots, random.normal(0, 2, (600, 640)).astype(np.float32)


class Lit(SoftwareCamera):
    """Two corner pixels tell each exposure's number and whether it is dotted, and its depth is 1000 plus its number."""

    def __init__(self, view, labels):
        super().__init__(rate=60)
        self.add_depth()
        self.add_options(emitter_on_off=0, laser_power=0)
        self.camera, self._view, self._label, self.frames = RealSense(self.device, SETTINGS), view, LABELS[labels], []
        self._switched = [1] * 3  # exposures are on their way while an option changes

    def expose(self, is_lit, strength=40, gain=1.0, claims=None, unit=0.001):
        self._switched = [*self._switched[1:], *self.options("emitter_enabled")]
        (dots, noise), number, is_lit = dots_and_noise(), self.number + 1, bool(is_lit and self._switched[0])
        shift, row = abs(number * 6 % 400 - 200), number * 37 % 120
        image = gain * (self._view[:, shift : shift + 640] + is_lit * strength * dots) + noise[row : row + 480]
        image = np.uint8(image.clip(0, 255))
        image[0, :2] = number, is_lit
        if self._label:
            label = self._label(is_lit if claims is None else claims)
            self.sensor.set_metadata(rs.frame_metadata_value.frame_laser_power_mode, int(label))
        self.send_depth(number * 1000 / 60, round((1000 + number) * 0.001 / unit), unit)
        self.send(number * 1000 / 60, (image, image))

    def run(self, pattern, read_every=1, **options):
        """Gives the numbers of the frames that came out, none of which may be dotted."""
        first = len(self.frames)
        for index, is_lit in enumerate(pattern, 1):
            self.expose(is_lit, **options)
            if index % read_every == 0 and (frame := self.camera.read(0)):
                assert not frame.left[0, 1]
                self.frames.append(frame)
        return [int(frame.left[0, 0]) for frame in self.frames[first:]]

    def close(self):
        self.camera.close()


@pytest.fixture
def view(public_data):
    return np.float32(cv2.imread(str(public_data / "realsense_ir_pair/left.png"), cv2.IMREAD_GRAYSCALE))


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("is_bare", [False, True])
def test_clean_frames_come_at_half_the_rate_with_the_depth_of_the_dotted_one_before(view, labels, is_bare):
    with closing(Lit(view * 0 + 90 if is_bare else view, labels)) as lit:
        assert lit.options("emitter_enabled", "emitter_on_off", "laser_power") == [1, 1, 150]
        assert lit.run([1, 0] * 10) == [12, 14, 16, 18, 20]
        assert lit.run([1, 0] * 2, unit=0.0001) == [22, 24]
        assert lit.run([1, 0] * 7, read_every=7) == [30, 38]
        assert all((frame.depth == 999 + int(frame.left[0, 0])).all() for frame in lit.frames)


@pytest.mark.parametrize("labels", LABELS)
def test_no_dotted_frame_passes_through_slips_losses_and_changes_of_exposure(view, labels):
    with closing(Lit(view, labels)) as lit:
        lit.run([1, 0] * 7)
        for slip in ([1], [0], [1, 1], [1, 1, 1]):
            assert lit.run(slip + [1, 0] * 3)[-1] == lit.number
        lit.number += 1
        assert lit.run([0, 1, 0, 1, 0])[-1] == lit.number
        for gain in (0.6, 1.0, 0.6):
            lit.run([1], gain=gain)
        assert lit.run([0, 1, 0, 1, 0])[-1] == lit.number
        assert lit.frames[-1].depth is not None


@pytest.mark.parametrize("labels", ["true", "inverted"])
def test_where_the_dots_fade_the_learnt_label_goes_on(view, labels):
    with closing(Lit(view, labels)) as lit:
        lit.run([1, 0] * 7)
        assert lit.run([1, 0] * 15, strength=1) == list(range(16, 45, 2))
        assert lit.frames[-1].depth is not None


@pytest.mark.parametrize(
    ("labels", "pattern", "options"),
    [("none", [1, 0], {"strength": 1}), ("none", [1, 1], {}), ("true", [1, 1], {"claims": False})],
    ids=["faint dots", "stuck on", "stuck on and denying it"],
)
def test_when_nothing_tells_the_projector_goes_off_before_the_images_are_stale(view, caplog, labels, pattern, options):
    with closing(Lit(view, labels)) as lit:
        numbers = lit.run([1, 0] * 7) + lit.run(pattern * 15, **options)
        assert np.diff(numbers).max() / 60 < 0.34
        assert (np.diff(numbers)[-1], lit.frames[-1].depth, lit.options("emitter_enabled")) == (2, None, [0])
        assert "projector stays off" in caplog.text


def test_a_projector_that_is_stuck_on_while_its_labels_alternate_passes_nothing(view):
    with closing(Lit(view, "true")) as lit:
        lit.run([1, 0] * 7)
        assert not any(lit.run([1], claims=index % 2 == 0) for index in range(15))


def test_a_camera_that_cannot_alternate_is_refused():
    software = SoftwareCamera(rate=60)
    with pytest.raises(DeviceError, match="no depth at 640x480@60"):
        RealSense(software.device, SETTINGS)
    (software := SoftwareCamera(rate=60)).add_depth()
    with pytest.raises(DeviceError, match="does not alternate"):
        RealSense(software.device, SETTINGS)
