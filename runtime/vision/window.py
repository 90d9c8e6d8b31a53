"""Bundle adjustment over the last few keyframes.

A keyframe that leaves the window is taken as exact, and its sightings become a prior on each
landmark. So depth is refined over every view a landmark ever had, at a fixed cost.

Every pose, landmark and prior also carries its derivative by the calibration. When that improves, they all move to
where they would be had it been right from the start, so the first metres are not lost to learning it.
"""

import numpy as np

from runtime.core.arrays import Floats, Ints, kernel, lean_kernel
from runtime.core.geometry import adjoint, invert
from runtime.vision.algebra import Lens, move_camera, solve_upper
from runtime.vision.bundle import (
    POSES,
    UNKNOWNS,
    linearise,
    list_members,
    move_landmarks,
    recalibrate_landmarks,
    retire,
    room_to_eliminate,
)
from runtime.vision.calibration import IN_WINDOW, WHEEL_SCALE, SelfCalibration
from runtime.vision.landmarks import WINDOW, Records
from runtime.vision.links import LINK, Rolled, add_links, fill_link
from runtime.vision.small_systems import copy_matrix

_FIXED = 1e14  # information that holds the oldest pose
_DAMPING = 100.0  # information that holds each other pose
_STIFFNESS = np.where(np.eye(WINDOW), _FIXED, _DAMPING).repeat(6, axis=1)  # for each row that may be the oldest
_MOST_LANDMARKS = 1200
_FADING = 0.99  # of the derivatives at each recalibration; else its noise would shake a long route by ever more


class Window:
    def __init__(self, landmarks: Records, lens: Lens, calibration: SelfCalibration) -> None:
        self._landmarks = landmarks
        self._optics = lens, calibration.centre
        self._calibration = calibration
        self.poses = np.tile(np.eye(4), (WINDOW, 1, 1))
        self._by_calibration = np.zeros((WINDOW, 6, IN_WINDOW))
        self._links: Records = np.zeros(WINDOW, LINK)
        self._rolled: Rolled | None = None
        self._count = 0
        self._newest = 0
        # Whoever adds a sighting marks its slot. To read every record instead would miss the cache each time.
        self.is_member = np.zeros(len(landmarks), bool)
        self._slots = np.zeros(len(landmarks) + 1, np.int64)
        self._eliminated = room_to_eliminate(_MOST_LANDMARKS)
        self._system = np.zeros((UNKNOWNS, UNKNOWNS + 1))
        self._diagonal = self._system.reshape(-1)[: POSES * (UNKNOWNS + 2) : UNKNOWNS + 2]
        self._answers = np.zeros((POSES, IN_WINDOW + 1))

    @property
    def newest(self) -> Floats:
        return np.asarray(self.poses[self._newest])

    def add(self, T_world_camera: Floats, rolled: Rolled | None) -> int:
        """Make room for a keyframe. Gives the row of `sightings` that is now its own."""
        row = self._count % WINDOW
        before = self._rolled and (self._rolled, self.newest)
        self._retire(row)
        fill_link(self._links[row], before, rolled, T_world_camera)
        self._by_calibration[row] = adjoint(invert(T_world_camera) @ self.newest) @ self._by_calibration[self._newest]
        self.poses[row] = T_world_camera
        self._rolled = rolled
        self._count += 1
        self._newest = row
        return row

    def close(self) -> None:
        """Retire every keyframe, for when the next has nothing in common with them."""
        for row in range(WINDOW):
            self._retire(row)
        self._count = 0
        self._rolled = None
        self._links["weights"] = 0.0

    def adjust(self) -> None:
        """One Gauss-Newton step, with the landmarks eliminated by the Schur complement."""
        count, stiffness = self._reduce(prior_weight=1.0)
        if count and _step_cameras(self._system, stiffness, self.poses, self._by_calibration, self._answers):
            move_landmarks(self._landmarks, self._eliminated, count, self._answers)

    def measure_calibration(self) -> None:
        """From these keyframes alone. The priors would only confirm the calibration that they were made with."""
        count = self._reduce(prior_weight=0.0)[0]
        system = self._system
        if solve_upper(system, self._answers) and count and np.isfinite(rest := system[POSES:, POSES:]).all():
            self._calibration.note_window(np.triu(rest[:, :-1]) + np.triu(rest[:, :-1], 1).T, rest[:, -1])

    def recalibrate(self, change: Floats) -> None:
        if not self._calibration.is_retroactive:
            self._by_calibration.fill(0)
        recalibrate_landmarks(
            self._landmarks, self._optics[1], change, change * self._calibration.is_retroactive, _FADING
        )
        _move_cameras(self.poses, self._by_calibration @ change)
        self._by_calibration *= _FADING

    def _members(self) -> Ints:
        return self._slots[: list_members(self._landmarks, self.is_member, self._slots)]

    def _retire(self, row: int) -> None:
        retire(self._landmarks, self._members(), self._optics, self.poses[row], self._by_calibration[row], row)

    def _reduce(self, prior_weight: float) -> tuple[int, Floats]:
        """Leaves the upper triangle of [H | b] in `_system`. Gives the landmarks' count, and what holds each pose."""
        out = self._eliminated, self._system
        count = linearise(self._landmarks, self._members(), self._optics, self.poses, prior_weight, *out)
        oldest = self._count % WINDOW if self._count > WINDOW else 0
        add_links(self._links, self.poses, oldest, float(self._calibration.values[WHEEL_SCALE]), self._system)
        self._diagonal += _STIFFNESS[oldest]
        return count, _STIFFNESS[oldest]


@kernel
def _step_cameras(system: Floats, stiffness: Floats, poses: Floats, by_calibration: Floats, answers: Floats) -> bool:
    """Solve the poses' equations, for each value of the calibration and for the step. Gives whether it could."""
    for i in range(POSES):
        for k in range(IN_WINDOW):
            system[i, POSES + k] = stiffness[i] * by_calibration[i // 6, i % 6, k] - system[i, POSES + k]
    if not solve_upper(system, answers):
        return False
    for row in range(WINDOW):
        own = answers[6 * row : 6 * row + 6]
        copy_matrix(own[:, :IN_WINDOW], by_calibration[row])
        move_camera(poses[row], own[:, IN_WINDOW])
    return True


@lean_kernel
def _move_cameras(poses: Floats, steps: Floats) -> None:
    for row in range(WINDOW):
        move_camera(poses[row], steps[row])
