from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from hal.stereo.ros_images import bit_depth, grey
from runtime import InputError

RAMP = np.tile(np.arange(0, 256, 16, dtype=np.uint8), (8, 1))


def message(encoding, pixels):
    rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, 6)))
    layout = {"height": len(pixels), "width": pixels.shape[1], "step": rows.shape[1]}
    return SimpleNamespace(encoding=encoding, is_bigendian=pixels.dtype.byteorder == ">", data=rows.ravel(), **layout)


def read(image):
    return grey(image, bit_depth([image]))


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_16_bit_images_fill_the_grey_scale(bits):
    deep = RAMP.astype(np.uint16) << (bits - 8)
    png = SimpleNamespace(format="mono16; png compressed", data=cv2.imencode(".png", deep)[1])
    for image in (message("mono16", deep), message("16UC1", deep.astype(">u2")), png):
        assert (read(image) == RAMP).all()


@pytest.mark.parametrize("order", ["rggb", "bggr", "gbrg", "grbg"])
def test_a_bayer_mosaic_of_one_colour_is_its_luminance(order):
    mosaic = np.tile(np.reshape([{"r": 200, "g": 100, "b": 20}[cell] for cell in order], (2, 2)), (4, 4))
    for image in (message(f"bayer_{order}8", np.uint8(mosaic)), message(f"bayer_{order}16", np.uint16(mosaic) << 8)):
        assert read(image) == pytest.approx(0.299 * 200 + 0.587 * 100 + 0.114 * 20, abs=1)


def test_other_encodings():
    other = np.full_like(RAMP, 7)
    for encoding, planes in (("bgr8", [other, RAMP, other]), ("yuv422", [other, RAMP]), ("yuv422_yuy2", [RAMP, other])):
        assert (read(message(encoding, np.dstack(planes))) == RAMP).all()
    with pytest.raises(InputError, match="'32FC1' is not supported"):
        read(message("32FC1", RAMP))
