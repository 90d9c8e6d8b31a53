"""KITTI's calib.txt."""

import re
from pathlib import Path

import numpy as np

from hal.datafiles import read_rows, row_numbers
from runtime.errors import InputError
from runtime.values import StereoRig


def read_rig(path: Path, width: int, height: int, left_number: int = 0) -> StereoRig:
    """From rows of 12 numbers, with or without the labels P0: to P3:."""
    matrices = {}
    for index, (number, cells) in enumerate(read_rows(path)):
        label, values = (cells[0].upper(), cells[1:]) if cells[0].endswith(":") else (f"P{index}:", cells)
        if re.fullmatch(r"P\d:", label):
            matrices[int(label[1])] = np.reshape(row_numbers(path, number, values, 12), (3, 4))
    if not {left_number, left_number + 1} <= matrices.keys():
        raise InputError(f"{path} lacks P{left_number} or P{left_number + 1}: give each as a row of 12 numbers")
    left, right = matrices[left_number].tolist(), matrices[left_number + 1].tolist()
    baseline = (left[0][3] - right[0][3]) / (left[0][0] or 1)
    try:
        return StereoRig(width, height, left[0][0], left[1][1], left[0][2], left[1][2], baseline)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
