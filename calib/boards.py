"""Finding a chessboard or a ChArUco board in pictures."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from hal.recordings.recording import read_image
from runtime.core.arrays import Floats, Image, Ints
from runtime.errors import InputError

MAX_PAIRS = 200
_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".tif", ".tiff")
_SIDE_WORDS = {"left": 0, "cam0": 0, "right": 1, "cam1": 1}


@dataclass(frozen=True)
class Board:
    columns: int  # of inner corners: one less than of squares
    rows: int
    square: float
    dictionary: str | None = None  # of a ChArUco board, such as 4X4_50
    marker: float | None = None

    def points(self) -> Floats:
        """(n, 3), by the corners' ids."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        return np.asarray(self.square * np.column_stack([column, row, 0 * row]), np.float32)

    def find(self, image: Image) -> tuple[Ints, Floats]:
        """The ids and pixels of the corners that show."""
        if self.dictionary:
            found = [self._find_charuco(image, is_legacy) for is_legacy in (False, True)]
            return max(found, key=lambda corners: len(corners[0]))
        is_found, corners = cv2.findChessboardCornersSB(image, (self.columns, self.rows), flags=cv2.CALIB_CB_ACCURACY)
        pixels = np.asarray(corners if is_found else [], np.float32).reshape(-1, 2)
        return np.arange(len(pixels)), pixels

    def charuco(self) -> cv2.aruco.CharucoBoard:
        code = getattr(cv2.aruco, "DICT_" + str(self.dictionary).upper().removeprefix("DICT_"), None)
        if code is None:
            raise InputError(f"there is no marker dictionary {self.dictionary!r}: name one such as 4X4_50 or 5X5_100")
        size, marker = (self.columns + 1, self.rows + 1), self.marker or 0.75 * self.square
        if marker >= self.square:
            raise InputError("a marker must be smaller than its square: check both sizes")
        return cv2.aruco.CharucoBoard(size, self.square, marker, cv2.aruco.getPredefinedDictionary(code))

    def _find_charuco(self, image: Image, is_legacy: bool) -> tuple[Ints, Floats]:
        board = self.charuco()
        board.setLegacyPattern(is_legacy)
        corners, ids, _, _ = cv2.aruco.CharucoDetector(board).detectBoard(image)
        if ids is None:
            return np.zeros(0, int), np.zeros((0, 2), np.float32)
        return np.asarray(ids, int).ravel(), np.asarray(corners, np.float32).reshape(-1, 2)


def parse_board(corners: str, square_mm: float, dictionary: str | None, marker_mm: float | None) -> Board:
    match = re.fullmatch(r"\s*(\d{1,2})\s*[xX\N{MULTIPLICATION SIGN},]\s*(\d{1,2})\s*", corners)
    if not match or min(int(match[1]), int(match[2])) < 3:
        raise InputError(f"the board {corners!r} is not valid: give its inner corners, 3 or more each way, as 9x6")
    if not 2 <= square_mm <= 1000:
        raise InputError(f"a square of {square_mm:g} mm is not plausible: give its side in millimetres")
    return Board(int(match[1]), int(match[2]), square_mm / 1000, dictionary, marker_mm and marker_mm / 1000)


def list_pairs(folder: Path) -> list[tuple[Path, Path]]:
    """Pictures whose paths differ only in left and right. With no such names, each holds both, side by side."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: give the one that holds the pictures of the board")
    files = (path for pattern in ("*", "*/*", "*/data/*") for path in sorted(folder.glob(pattern)))
    pictures = [path for path in files if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")]
    sides: dict[str, dict[int, Path]] = {}
    for path in pictures:
        name = str(path.relative_to(folder).with_suffix("")).lower()
        if word := re.search("|".join(_SIDE_WORDS), name):
            sides.setdefault(name.replace(word[0], ""), {})[_SIDE_WORDS[word[0]]] = path
    pairs = [(side[0], side[1]) for side in sides.values() if len(side) == 2] if sides else [(p, p) for p in pictures]
    if not 0 < len(pairs) <= MAX_PAIRS:
        raise InputError(
            f"{folder} holds {len(pairs)} pairs: give up to {MAX_PAIRS}, named left01.png, right01.png, ..."
        )
    return pairs


def read_pairs(pairs: list[tuple[Path, Path]]) -> Iterator[tuple[Image, Image]]:
    height, width = read_image(pairs[0][0]).shape
    for paths in pairs:
        left, right = (read_image(path, (width, height)) for path in paths)
        yield (left, right) if paths[0] != paths[1] else (left[:, : width // 2], left[:, width - width // 2 :])
