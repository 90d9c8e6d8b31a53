"""Surface pictures, generated or photographed, packed with their mipmaps for the renderer."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from runtime.core.arrays import Floats, Image
from runtime.errors import InputError

SIDE = 512
LEVELS = 10
LEVEL_SIZES = [(SIDE >> level) * ((SIDE >> level) + 1) for level in range(LEVELS)]
MAX_PHOTOGRAPHS = 64
_MAX_PHOTOGRAPH_BYTES = 50_000_000
_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp"}

Random = np.random.Generator


def pack_mipmaps(pictures: list[Image]) -> NDArray[np.uint16]:
    """Every level of every picture in one row each. An element holds a texel and the one below, and each line ends
    with its first again, so that a bilinear sample costs one load."""
    rows = np.empty((len(pictures), sum(LEVEL_SIZES)), np.uint16)
    for row, picture in zip(rows, pictures, strict=True):
        levels = []
        for level in range(LEVELS):
            texels = cv2.resize(picture, (SIDE >> level,) * 2, interpolation=cv2.INTER_AREA).astype(np.uint16)
            pairs = texels | np.roll(texels, -1, axis=0) << 8
            levels.append(np.hstack([pairs, pairs[:, :1]]).ravel())
        np.concatenate(levels, out=row)
    return rows


def load_photographs(folder: Path) -> list[Image]:
    """The first MAX_PHOTOGRAPHS pictures by name, as grey squares."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: give a folder of PNG or JPEG photographs")
    files = sorted(f for f in folder.iterdir() if f.suffix.lower() in _SUFFIXES and f.name[0] != ".")
    if not files:
        raise InputError(f"{folder} holds no pictures: put PNG or JPEG photographs in it")
    pictures = []
    for file in files[:MAX_PHOTOGRAPHS]:
        if file.stat().st_size > _MAX_PHOTOGRAPH_BYTES:
            raise InputError(f"{file} is over {_MAX_PHOTOGRAPH_BYTES / 1e6:g} MB: scale it down")
        picture = cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)
        if picture is None:
            raise InputError(f"{file} is not a readable picture: remove it or save it again")
        pictures.append(_grey(cv2.resize(picture, (SIDE, SIDE), interpolation=cv2.INTER_AREA)))
    return pictures


def _grey(values: NDArray[np.generic]) -> Image:
    return np.asarray(np.clip(values, 0, 255), dtype=np.uint8)


def _clouds(random: Random, roughness: float) -> Floats:
    """Tileable noise of unit deviation whose spectrum falls as frequency^-roughness."""
    frequency = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE))
    spectrum = np.fft.rfft2(random.standard_normal((SIDE, SIDE))) / (frequency + 2 / SIDE) ** roughness
    field = np.fft.irfft2(spectrum)
    return np.asarray((field - field.mean()) / field.std())


def shaded(picture: Image, random: Random) -> Image:
    """Under other light: with soft-edged shadows, and another contrast."""
    shadows = 0.8 + 0.3 * np.tanh(4 * _clouds(random, 2.4))
    return _grey(255 * (picture / 255) ** random.uniform(0.7, 1.4) * shadows)


def plaster(random: Random) -> Image:
    """A bare wall, with nothing to track."""
    return _grey(170 + 1.5 * _clouds(random, 2.0))


def paint(random: Random) -> Image:
    """One flat shade."""
    return np.full((SIDE, SIDE), random.integers(150, 215), np.uint8)


def veneer(random: Random) -> Image:
    """Plain furniture, dark or light."""
    return np.full((SIDE, SIDE), random.integers(45, 200), np.uint8)


def lino(random: Random) -> Image:
    """A wholly plain floor."""
    return np.full((SIDE, SIDE), random.integers(95, 135), np.uint8)


def wood(random: Random) -> Image:
    """Eight long planks, with faint grain and thin seams. It has lines, but hardly a corner."""
    grain = cv2.resize(_clouds(random, 0.6)[:, : SIDE // 16], (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
    row = np.arange(SIDE)
    planks = random.normal(random.uniform(100, 130), 2.5, 8)[row // (SIDE // 8)] - 14 * (row % (SIDE // 8) < 2)
    return _grey(planks[:, None] + 2.0 * grain + 1.0 * _clouds(random, 1.6))


def stripes(random: Random) -> Image:
    """Wallpaper whose 16 upright stripes are all alike, so that a match may slip by any number of them."""
    wave = np.tanh(3 * np.sin(2 * np.pi * 16 * np.arange(SIDE) / SIDE))
    return _grey(np.tile(random.uniform(140, 180) + random.uniform(12, 35) * wave, (SIDE, 1)))


def carpet(random: Random) -> Image:
    return _grey(random.uniform(90, 130) + random.uniform(10, 18) * _clouds(random, 1.1))


def tiles(random: Random) -> Image:
    """A repeating grid, which invites false matches."""
    picture = random.uniform(130, 180) + 6 * _clouds(random, 1.2)
    joints = np.arange(SIDE) % (SIDE // 4) < 3
    picture[joints] = picture[:, joints] = 70
    return _grey(picture)


def bricks(random: Random) -> Image:
    row, column = np.indices((SIDE, SIDE))
    column = (column + row // 32 % 2 * 32) % SIDE
    picture = random.normal(115, 14, (16, 8))[row // 32, column // 64] + 7 * _clouds(random, 1.0)
    picture[(row % 32 < 3) | (column % 64 < 3)] = 190
    return _grey(picture)


def stone(random: Random) -> Image:
    return _grey(random.uniform(100, 160) + random.uniform(15, 35) * _clouds(random, 1.4))


def poster(random: Random) -> Image:
    picture = _grey(random.uniform(90, 200) + 12 * _clouds(random, 1.8))
    for _ in range(45):
        x, y = random.integers(0, SIDE, 2).tolist()
        size, shade, kind = int(random.integers(8, 70)), int(random.integers(15, 240)), random.integers(3)
        if kind == 0:
            cv2.circle(picture, (x, y), size // 2, shade, -1, cv2.LINE_AA)
        elif kind == 1:
            corners = random.integers(-size, size, (3, 2)) + np.array([x, y])
            cv2.fillPoly(picture, [corners.astype(np.int32)], shade, cv2.LINE_AA)
        else:
            word = "".join(random.choice(list("ABEGHKMRSWaeghk234578"), 5))
            cv2.putText(picture, word, (x - 60, y), cv2.FONT_HERSHEY_SIMPLEX, size / 40, shade, 2, cv2.LINE_AA)
    return picture


def shelves(random: Random) -> Image:
    picture = np.full((SIDE, SIDE), 45.0)
    for bottom in range(120, SIDE, 128):
        picture[bottom : bottom + 8] = 175
        left = 0
        while left < SIDE:
            width, height = int(random.integers(8, 45)), int(random.integers(50, 112))
            picture[bottom - height : bottom, left : left + width - 2] = random.uniform(60, 225)
            label = bottom - int(random.integers(20, 48))
            picture[label : label + 10, left + 2 : left + width - 4] = random.uniform(30, 240)
            left += width
    return _grey(picture + 4 * _clouds(random, 1.0))


Painter = Callable[[Random], Image]
BARE = (plaster, paint, veneer, lino, wood, stripes)  # no photograph stands in for these
