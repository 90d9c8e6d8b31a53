"""Lenses and baseline of a stereo pair, from pictures of a board."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from calib.boards import Board, list_pairs, read_pairs
from hal.stereo.rectify import RawCamera, RawStereo, check_pair
from runtime.core.arrays import Floats
from runtime.core.geometry import rigid
from runtime.errors import InputError, Refused

_MIN_VIEWS = 5
_MIN_CORNERS = 8
_MAX_ERROR = 1.0  # pixels
_MIN_TILT = math.radians(10)  # between some two views; parallel boards do not give the focal length

View = tuple[Floats, Floats, Floats]  # points of the board, and their left and right pixels


@dataclass(frozen=True)
class StereoFit:
    raw: RawStereo
    error: float  # RMS, in pixels
    used: int
    skipped: list[str]


def calibrate_stereo(folder: Path, board: Board, progress: Callable[[float], None] = lambda _: None) -> StereoFit:
    pairs, views = list_pairs(folder), {}
    for index, (left, right) in enumerate(read_pairs(pairs)):
        if view := _shared_view(board, board.find(left), board.find(right)):
            views[pairs[index][0]] = view
        size = left.shape[1], left.shape[0]
        progress(index / len(pairs))
    while True:
        if len(views) < _MIN_VIEWS:
            raise Refused(
                f"{len(views)} of {len(pairs)} pairs show the board well in both images, and {_MIN_VIEWS} are needed: "
                f"check that it has {board.columns}x{board.rows} inner corners, and hold it still"
            )
        raw, errors, normals = _solve(list(views.values()), size)
        # One pair that was taken in motion would otherwise spoil the rest.
        if errors.max() < max(3 * np.median(errors), _MAX_ERROR / 2):
            break
        del views[list(views)[errors.argmax()]]

    if (error := float(np.sqrt(np.mean(errors**2)))) > _MAX_ERROR:
        raise Refused(f"the fit leaves {error:.1f} pixels: use a flat board, held still, and a lens under 120 degrees")
    if (normals @ normals.T).min() > math.cos(_MIN_TILT):
        raise Refused("the board faces the same way in every picture: tilt it by 30 degrees, in several directions")
    try:
        check_pair(raw)
    except InputError as problem:
        raise InputError(f"{folder}: {problem}") from problem
    return StereoFit(raw, error, len(views), [left.name for left, _ in pairs if left not in views])


def _shared_view(board: Board, left: tuple[Any, Floats], right: tuple[Any, Floats]) -> View | None:
    ids, in_left, in_right = np.intersect1d(left[0], right[0], return_indices=True)
    points, seen_left, seen_right = board.points()[ids], left[1][in_left], right[1][in_right]
    if len(ids) < _MIN_CORNERS or np.linalg.matrix_rank(points - points[0], 1e-5) < 2:
        return None
    if not board.dictionary:
        # A chessboard's corners may be listed from any of its own corners; take the order like the left one.
        grid, outline = seen_right.reshape(board.rows, board.columns, 2), seen_left - seen_left.mean(axis=0)
        orders = [np.rot90(grid, k).reshape(-1, 2) for k in range(0, 4, 1 if board.rows == board.columns else 2)]
        seen_right = np.ascontiguousarray(max(orders, key=lambda order: float(np.vdot(order, outline))))
    return points, seen_left, seen_right


def _solve(views: list[View], size: tuple[int, int]) -> tuple[RawStereo, Floats, Floats]:
    """Also gives each view's error and the board's normal in it."""
    points, left, right = (list(column) for column in zip(*views, strict=True))
    lenses: list[Any] = []
    try:
        for pixels in (right, left):
            _, K, distortion, turns, _ = cv2.calibrateCamera(
                points, pixels, size, np.eye(3), np.zeros(5), flags=cv2.CALIB_FIX_K3
            )
            lenses = [K, distortion, *lenses]
        flags = cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_FIX_K3
        solve: Any = cv2.stereoCalibrateExtended
        found = solve(points, left, right, *lenses, size, np.eye(3), np.zeros(3), flags=flags)
    except cv2.error as error:
        raise Refused("these views do not determine the lenses: show the board tilted, and in every corner") from error
    cameras = (RawCamera(K, distortion.ravel()[:4]) for K, distortion in (found[1:3], found[3:5]))
    raw = RawStereo(*size, next(cameras), next(cameras), rigid(found[5], found[6].ravel()))
    normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
    return raw, np.sqrt(np.mean(found[-1] ** 2, axis=1)), normals * np.sign(normals[:, 2:])
