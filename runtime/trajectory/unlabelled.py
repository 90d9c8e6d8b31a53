"""Labels for a table that has none, where its shape leaves no doubt."""

import math

import numpy as np

from runtime.core.arrays import Floats
from runtime.trajectory.scatter import strides

TUM = ["t", "x", "y", "z", "qx", "qy", "qz", "qw"]
_STRIDE = 0.25  # m, over which a direction of travel is judged


def labels_by_position(values: Floats, is_tum_style: bool) -> list[str] | None:
    """`values` are the rows of equal width. `is_tum_style` says that spaces part them."""
    width = values.shape[1]
    if width == 2:
        return ["x", "y"]
    if width == 3:
        return _three_labels(values)
    if width == 4:
        return ["x", "y", "qz", "qw"] if _are_unit(values[:, 2:]) else None
    extras = [f"column {at + 1}" for at in range(width)]
    is_pose, is_stamped = (width >= at + 4 and _are_level(values[:, at : at + 4]) for at in (3, 4))
    if is_pose and not (is_stamped and is_tum_style):
        return TUM[1:] + extras[7:]
    if is_stamped or width == len(TUM):
        return ["index" if _counts(values[:, 0]) and not is_tum_style else "t", *TUM[1:], *extras[8:]]
    return None


def _counts(column: Floats) -> bool:
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())


def _are_unit(quaternions: Floats) -> bool:
    return bool((np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.05).all())


def _are_level(quaternions: Floats) -> bool:
    return _are_unit(quaternions) and bool((np.abs(quaternions[:, :2]) < 0.2).all())


def _three_labels(values: Floats) -> list[str] | None:
    """They could be x y yaw, x y z, t x y or more. A heading shows itself by following the path, or by being round."""
    steps = np.diff(values, axis=0)
    last = values[:, 2]
    could_be_timed = (steps[:, 0] > 0).all() and steps[:, 1].any()
    marks = strides(values[:, :2], _STRIDE)
    chords = np.diff(values[marks, :2], axis=0) @ [1, 1j]
    headings = np.exp(1j * last[marks])
    errors = np.abs(np.angle(chords * np.conj(headings[1:] + headings[:-1])))
    if np.abs(last).max() > math.tau + 0.01 or not last.any() or (len(last) > 1 and not np.ptp(last)):
        return None if could_be_timed or np.ptp(last) else ["x", "y", "column 3"]
    if could_be_timed:
        is_yaw = len(errors) > 3 and np.ptp(last) > 0.3 and np.median(errors) < 0.05
    else:
        is_yaw = np.abs(np.sin(4 * last)).max() < 0.02 or (len(errors) > 2 and np.percentile(errors, 75) < 0.35)
    return ["x", "y", "yaw"] if is_yaw else None
