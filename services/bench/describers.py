"""Keypoints with unit descriptors, learned or classical, for the baseline of `bench places`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import scipy

from runtime.core.arrays import Floats, Image
from runtime.errors import InputError

Described = tuple[Floats, Floats]  # pixels (n, 2), and descriptors whose dot product is their similarity
Describer = Callable[[Image], Described]

_MOST = 1000  # keypoints in an image
_PROVIDERS = ("TensorrtExecutionProvider", "CUDAExecutionProvider", "CPUExecutionProvider")
_ENLARGEMENT = 1.5  # of a half-size view; the network's cells are 8 pixels wide
_CELL = 8  # pixels
_MIN_SCORE = 0.03  # the network's probability of a keypoint


def _without_shading(image: Image) -> Image:
    """Light multiplies, so a band-pass of the logarithm removes it. Contrast is evened out, short of the noise."""
    logarithm = np.log(image.astype(np.float32) + 8)
    detail = logarithm - cv2.GaussianBlur(logarithm, (0, 0), 3)
    contrast = np.sqrt(cv2.GaussianBlur(detail * detail, (0, 0), 6) + 0.03**2)
    return np.asarray((128 + 45 * detail / contrast).clip(0, 255), np.uint8)


def sift(image: Image) -> Described:
    """Upright RootSIFT (Arandjelovic and Zisserman 2012): a wheeled robot's camera does not roll."""
    image = _without_shading(image)
    finder: Any = cv2.SIFT.create(_MOST, 3, 0.015)
    keypoints = list(
        {
            point.pt: cv2.KeyPoint(point.pt[0], point.pt[1], point.size, 0, 0, point.octave)
            for point in finder.detect(image)
        }.values()
    )
    if not keypoints:
        return np.zeros((0, 2), np.float32), np.zeros((0, 128), np.float32)
    keypoints, descriptors = finder.compute(image, keypoints)
    return np.array([point.pt for point in keypoints]), np.sqrt(
        descriptors / (descriptors.sum(1, keepdims=True) + 1e-6)
    )


class XFeat:
    """Potje et al., CVPR 2024, through onnxruntime, which lets go of the GIL while it runs."""

    def __init__(self, model: Path) -> None:
        try:
            import onnxruntime
        except ImportError as error:
            raise InputError("onnxruntime is not installed: pip install onnxruntime, or leave out --model") from error
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        providers = [name for name in _PROVIDERS if name in onnxruntime.get_available_providers()]
        try:
            self._session = onnxruntime.InferenceSession(str(model), options, providers)
        except Exception as error:  # its errors have no common parent
            raise InputError(f"{model} is not a usable model: make it with trajservo export-xfeat") from error

    def __call__(self, image: Image) -> Described:
        width, height = (32 * max(round(_ENLARGEMENT * side / 32), 2) for side in image.shape[::-1])
        enlarged = cv2.resize(image, (width, height), interpolation=cv2.INTER_CUBIC).astype(np.float32)
        features, logits, reliability = (out[0] for out in self._session.run(None, {"image": enlarged[None, None]}))
        cells = scipy.special.softmax(logits, axis=0)[:-1].reshape(_CELL, _CELL, height // _CELL, width // _CELL)
        scores = np.ascontiguousarray(cells.transpose(2, 0, 3, 1)).reshape(height, width)
        v, u = np.nonzero((scores == cv2.dilate(scores, np.ones((5, 5), np.uint8))) & (scores > _MIN_SCORE))
        best = np.argsort(-scores[v, u] * reliability[0, v // _CELL, u // _CELL], kind="stable")[:_MOST]
        pixels = np.column_stack([u, v])[best] + 0.5

        at = (pixels / _CELL - 0.5).clip(0, np.array(features.shape[:0:-1]) - 1.001)
        column, row = at.astype(int).T
        right, down = (at % 1).T
        upper, lower = (
            features[:, r, column] * (1 - right) + features[:, r, column + 1] * right for r in (row, row + 1)
        )
        descriptors = (upper * (1 - down) + lower * down).T.astype(np.float32)
        descriptors /= np.linalg.norm(descriptors, axis=1, keepdims=True) + 1e-9
        return pixels * np.divide(image.shape[::-1], (width, height)) - 0.5, descriptors
