"""A route as its author wrote it, with enough context to point at a bad row."""

from dataclasses import dataclass, replace

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.errors import InputError
from runtime.trajectory.scatter import distances_along, step_lengths

MAX_ROWS = 200_000
MAX_LENGTH = 2000.0  # m
MAX_DURATION = 3 * 3600.0  # s
SAMPLE_PERIOD = 0.02  # s
_FAR_START = 5.0  # m from the robot to the first point


@dataclass(frozen=True)
class RouteRows:
    source: str
    numbers: Ints  # of the rows, as the author's editor shows them
    xy: Floats
    yaw: Floats  # NaN where it is left open
    t: Floats | None = None
    columns: tuple[str, ...] = ()  # how each one that is used was understood
    notes: tuple[str, ...] = ()  # what was assumed or left out
    row_word: str = "row"
    is_recording: bool = False  # its times say when a robot was there, not when this one must be

    def noting(self, note: str) -> "RouteRows":
        return replace(self, notes=(*self.notes, note))

    def error(self, index: int, reason: str) -> InputError:
        return InputError(f"{self.source}, {self.row_word} {self.numbers[index]}: {reason}")

    def check_size(self) -> None:
        if not 0 < len(self.xy) <= MAX_ROWS:
            raise InputError(f"{self.source} has {len(self.xy)} points: give 1 to {MAX_ROWS}")
        broken = ~np.isfinite(self.xy).all(axis=1) | np.isinf(self.yaw)
        if self.t is not None:
            broken |= ~np.isfinite(self.t)
        if broken.any():
            raise self.error(int(broken.argmax()), "a value is not a finite number: correct it")
        too_far = distances_along(self.xy) > MAX_LENGTH
        if too_far.any():
            raise self.error(
                int(too_far.argmax()),
                f"the route passes {MAX_LENGTH:g} m: split it, or if these are millimetres write 'x (mm)'",
            )

    def check_start(self) -> None:
        """A file in a map's frame would send the robot across the room to its first point."""
        distance = float(np.hypot(*self.xy[0]))
        steps = step_lengths(self.xy)
        if len(steps) and distance > max(_FAR_START, 3 * float(steps.max())):
            raise self.error(
                0,
                f"the route starts {distance:.1f} m from the robot: if the robot stands on this point, load it as "
                "relative (--relative); if it is to drive there, add a first row 0,0",
            )
