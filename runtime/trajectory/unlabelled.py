"""Labels for a table that has none, where its shape leaves no doubt."""

import math

import numpy as np

from runtime.arrays import Floats

TUM = ["t", "x", "y", "z", "qx", "qy", "qz", "qw"]


def labels_by_position(values: Floats, is_tum_style: bool) -> list[str] | None:
    """`values` are the rows of equal width. `is_tum_style` says that spaces part them."""
    width = values.shape[1]
    if width == 2:
        return ["x", "y"]
    if width == 3:
        return ["x", "y", "yaw"] if _ends_in_yaw(values) else None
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


def _ends_in_yaw(values: Floats) -> bool:
    """A first column that only grows could be a time or an index. Then the last must prove to be a heading."""
    steps, last = np.diff(values, axis=0), values[:, 2]
    if np.abs(last).max() > math.tau + 0.01:
        return False
    if (steps[:, 0] <= 0).any() or not steps[:, 1].any():
        return True
    errors = np.abs(np.sin((last[1:] + last[:-1]) / 2 - np.arctan2(steps[:, 1], steps[:, 0])))
    return bool(len(steps) > 3 and np.ptp(last) > 0.3 and np.median(errors) < 0.05)
