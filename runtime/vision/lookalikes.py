"""Tell a place from one that only shares its tiles, its wallpaper or its row of shelves."""

import numpy as np

from runtime.core.arrays import Bools, Floats

_PLANES = 50  # tried
_FLATNESS = 0.7  # pixels of disparity within which a point is on a plane
_FLAT_SHARE = 0.1  # of its disparity, which is added to that
_FEWEST = 8  # landmarks off the planes that can speak against a pose
_FEWEST_UPRIGHT = 5  # and that can speak for one, beside a floor
_MIN_SHARE = 0.3  # of those must be found
_TRIPLES = np.random.default_rng(0).random((_PLANES, 3))


def fits_only_a_plane(rays: Floats, disparities: Floats, is_found: Bools) -> bool:
    """Whether all that was found lies on one plane, and the one facing it, and that is too little to go by.

    A pattern repeats along its surface, so a pose that is a period off fits all of that surface and nothing else.
    A wall is believed unless the landmarks off it are missing. A floor or a ceiling alone is never believed, since
    most repeat. `rays` are (x, y, 1), so that a plane is disparity = n . ray.
    """
    found = np.flatnonzero(is_found)
    triples = found[(_TRIPLES * len(found)).astype(int)]
    normals = np.linalg.solve(rays[triples] + 1e-9 * np.eye(3), disparities[triples, None])[:, :, 0]
    on_plane = _fullest(normals @ rays.T, disparities, is_found)
    normal = np.linalg.lstsq(rays[on_plane & is_found], disparities[on_plane & is_found], rcond=None)[0]
    along = rays @ normal
    is_level = abs(normal[1]) > np.hypot(normal[0], normal[2])
    rest = ~(on_plane | _fullest(along[None], disparities, is_found))
    if len(facing := np.flatnonzero(is_found & (along < 0))):
        rest &= ~_fullest(np.outer(disparities[facing] / along[facing], along), disparities, is_found)
    if is_level and is_found[rest].sum() < _FEWEST_UPRIGHT:
        return True
    return bool(rest.sum() >= _FEWEST and is_found[rest].mean() < _MIN_SHARE)


def _fullest(planes: Floats, disparities: Floats, is_found: Bools) -> Bools:
    """Which points lie on the plane that holds most of those found. Each row is one plane's disparities."""
    is_on = np.abs(planes - disparities) < _FLATNESS + _FLAT_SHARE * disparities
    return np.asarray(is_on[(is_on & is_found).sum(axis=1).argmax()])
