"""Plain upright faces, which stereo cannot match, found by the line where they meet the floor.

A *run* is a stretch of a strip without an edge. A *chain* joins the runs of neighbouring strips that begin at one
line. It could be a change of flooring, unless it reaches above the horizon, as no floor can, or shows two of the
three signs of a box: an upright left end, an upright right end, and floor texture that stops at the line.
"""

import math

import numpy as np

from runtime.core.arrays import Floats, Ints, inlined, lean_kernel
from runtime.costmap.relief import FLOOR, RAISED, RANGE
from runtime.costmap.view import CELL, View, floor_depth, ray, row_of

RUNS = 4  # in a strip, at most
RUN = np.dtype([("foot", float), ("first", int), ("last", int), ("tall", float), ("chain", int)], align=True)
CHAIN = np.dtype(
    [("strips", int), ("tall", float), ("on_floor", int), ("has_left_end", bool), ("has_right_end", bool)], align=True
)
Records = np.ndarray[tuple[int, ...], np.dtype[np.void]]

_ABOVE_RAMP = 0.105  # the tangent of 6 degrees: higher above the horizon than any ramp
_LEAST_EDGE = 1.2  # grey levels of change that end a run
_LEAST_STEP = 3.0  # grey levels between two surfaces
_SHORTEST_RUN = 5  # bands
_WIDEST_LINE = 9  # bands
_JOIN = 4.0  # bands that a floor line may climb from strip to strip
_NARROWEST = 3  # strips
_SKIRTING_WEIGHT = 0.34  # of a strip whose foot is a mere line, as on a skirting board of the wall's own shade
_TALL_SHARE = 0.2  # of a wall's strips; pictures may interrupt the rest


@lean_kernel
def find_faces(view: View, T: Floats, kinds: Ints, runs: Records, chains: Records, feet: Floats, plain: Floats) -> None:
    """For each strip, `feet` gets the row of a face's foot, or NaN. `plain` gets the row at which the surface at the
    bottom of the view ends, or infinity if that is itself a face."""
    columns = len(feet)
    for column in range(columns):
        plain[column] = _find_runs(view, T, kinds, column, runs[column])
    count = 0
    for column in range(columns):
        for run in runs[column]:
            if math.isnan(run.foot):
                break
            run.chain = _chain_before(view, runs, column, run)
            if run.chain < 0:
                run.chain = count
                count += 1
                chains[run.chain].strips = chains[run.chain].tall = chains[run.chain].on_floor = 0
                chains[run.chain].has_left_end = _is_corner(view, T, kinds, column - 1, run)
            chain = chains[run.chain]
            chain.strips += 1
            chain.tall += run.tall
            chain.on_floor += _shows_floor(kinds[int(run.foot) + 1 : int(run.foot) + 5, column])
            chain.has_right_end = _is_corner(view, T, kinds, column + 1, run)
    for column in range(columns):
        feet[column] = math.nan
        for run in runs[column]:
            if math.isnan(run.foot):
                break
            chain = chains[run.chain]
            is_wall = chain.tall >= max(_NARROWEST, _TALL_SHARE * chain.strips)
            signs = int(chain.has_left_end) + int(chain.has_right_end) + int(chain.on_floor > chain.strips / 3)
            if is_wall or (chain.strips >= _NARROWEST and signs >= 2):
                feet[column] = run.foot
                break


@inlined
def _find_runs(view: View, T: Floats, kinds: Ints, column: int, runs: Records) -> float:
    """Fills `runs`, nearest first. Gives the row at which the lowest surface ends."""
    shades = view.shades[:, column]
    bands = len(kinds) * CELL
    chance = view.noise * math.sqrt(2 / CELL) / view.shrink  # sigma of the difference of two shades
    count = 0
    first = bands - 1
    floor_top = 0
    slope = 0.0
    lowest = math.nan
    for run in runs:
        run.foot = math.nan
    for band in range(bands - 2, -1, -1):
        change = shades[band - 1] - shades[band + 1] if band else 0.0
        # Light changes smoothly, and an upright pattern leans a little in the picture.
        limit = _LEAST_EDGE + 3.5 * chance + 0.15 * view.contrasts[band, column]
        if band and min(abs(change), abs(change - slope)) < limit:
            slope += 0.25 * (change - slope)
            continue
        if first - band >= _SHORTEST_RUN or math.isnan(lowest):
            x, y, z = ray(view.lens, T, column, row_of(band))
            is_tall = z > _ABOVE_RAMP * math.sqrt(x * x + y * y)
            # The cells near a run's ends do not count: their blocks reach past them.
            is_bare = not _shows_floor(kinds[band // CELL + 2 : max(first // CELL - 1, 0), column])
            is_lowest = math.isnan(lowest)
            if is_lowest:
                lowest = math.inf if is_tall and is_bare else row_of(min(band, bands - 4))
                floor_top = band + 1
            elif z < 0 and first >= floor_top - _WIDEST_LINE and abs(shades[first] - shades[floor_top]) < 1.3 * limit:
                lowest = row_of(band)  # the same floor goes on beyond a seam
                floor_top = band + 1
            if not is_lowest and is_bare and count < RUNS:
                foot = _foot_under(shades, first, limit)
                weight = 1.0
                if math.isnan(foot) and is_tall and first < bands - 5:
                    foot = row_of(first + 1.5)
                    weight = _SKIRTING_WEIGHT
                if floor_depth(view.lens, T, column, foot) < RANGE:
                    run = runs[count]
                    count += 1
                    run.foot = foot
                    run.first = first
                    run.last = band + 1
                    run.tall = is_tall * weight
            if z > 0:
                break
        first = band - 1
        slope = 0.0
    return lowest


@inlined
def _foot_under(shades: Floats, first: int, limit: float) -> float:
    """The row of the step in shade below a run, or NaN if the shade is the same again beyond a mere line."""
    if first + 4 >= len(shades):
        return math.nan
    face = (shades[first] + shades[first - 1]) / 2
    floor = shades[min(first + 5, len(shades) - 1)]
    if min(abs(face - floor), abs(face - shades[first + 4])) < max(_LEAST_STEP, limit):
        return math.nan
    covered = 0.0
    for band in range(first + 1, first + 5):
        covered += min(max((shades[band] - floor) / (face - floor), 0.0), 1.0)
    return row_of(first + 0.5 + covered)


@inlined
def _shows_floor(kinds: Ints) -> bool:
    count = 0
    for kind in kinds:
        count += kind == FLOOR
    return count >= 2


@inlined
def _chain_before(view: View, runs: Records, column: int, run: np.void) -> int:
    """It may skip two strips, for some stripes of a wallpaper have the floor's own shade."""
    for before in range(column - 1, max(column - 4, -1), -1):
        for other in runs[before]:
            if abs(other["foot"] - run["foot"]) * CELL <= _JOIN:
                band = min(other["first"], run["first"]) - 2
                step = abs(view.shades[band, column] - view.shades[band, before])
                if (other["tall"] and run["tall"]) or step < _LEAST_STEP + view.noise:
                    return int(other["chain"])
    return -1


@inlined
def _is_corner(view: View, T: Floats, kinds: Ints, column: int, run: np.void) -> bool:
    """Whether an upright edge stands on the run's foot near this strip, and ends about where the run does."""
    expected = view.lens[0] * view.lens[4] / floor_depth(view.lens, T, column, run["foot"])
    top = run["last"] // CELL
    beside = 0
    above = 0
    margin = 2 + int(0.06 * expected / view.lens[4])  # a box's top face shows above its front
    for c in range(max(column - 1, 0), min(column + 2, kinds.shape[1])):
        for row in range(max(top - margin - 3, 0), run["first"] // CELL + 1):
            if kinds[row, c] == RAISED and abs(view.disparities[row, c] - expected) < 0.12 * expected:
                beside += row >= top
                above += row < top - margin
    return beside >= 2 and above < 2
