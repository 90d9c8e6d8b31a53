import cv2
import numpy as np
import pytest

from runtime.vision.pyramid import Pyramid


@pytest.mark.parametrize("shape", [(480, 640), (97, 131), (48, 48), (60, 33), (50, 257)])
def test_the_pyramid_is_opencvs(shape):
    image, pyramid = np.random.default_rng(0).integers(0, 256, shape, np.uint8), Pyramid(*shape[::-1])
    pyramid.fill(image)
    expected = cv2.GaussianBlur(image, (5, 5), 0)
    for level in pyramid.levels:
        assert (level == expected).all()
        expected = cv2.pyrDown(expected)


def test_an_image_of_another_size_is_refused_and_not_read_past_its_end():
    with pytest.raises(ValueError, match=r"must be \(120, 160\)"):
        Pyramid(160, 120).fill(np.zeros((60, 80), np.uint8))
