"""Bundle adjustment over the last few keyframes.

A keyframe that leaves the window is taken as exact, and its sightings become a prior on each
landmark. So depth is refined over every view a landmark ever had, at a fixed cost.
"""

import math

import numpy as np

from runtime.arrays import Floats, Ints, inlined, lean_kernel
from runtime.vision.algebra import (
    Lens,
    Row,
    Vector,
    add_pixel_row,
    cholesky_solve,
    dot,
    move_camera,
    point_jacobian,
    project,
    quadratic,
    rotate,
)
from runtime.vision.landmarks import WINDOW, Record, Records, seen_from, state_jacobian, update_point
from runtime.vision.pose import ROBUST_SCALE

_FIXED = 1e14
_MOST_LANDMARKS = 1200
_OFFSET = 6 * WINDOW  # the place of a disparity offset among the unknowns, after the poses
_UNKNOWNS = _OFFSET + 1


class Window:
    def __init__(self, landmarks: Records, lens: Lens) -> None:
        self._landmarks, self._lens = landmarks, lens
        self.poses = np.tile(np.eye(4), (WINDOW, 1, 1))
        self._count = 0
        self._active = np.zeros(_MOST_LANDMARKS, np.int64)
        self._couplings = np.zeros((_MOST_LANDMARKS, 3, _UNKNOWNS + 1))
        self._roots = np.zeros((_MOST_LANDMARKS, 3, 3))
        self._blocks = np.zeros((WINDOW, 9, 6))
        self._reduced = np.zeros((_UNKNOWNS + 1, _UNKNOWNS + 1))
        self._system = np.zeros((_UNKNOWNS + 1, _UNKNOWNS))

    @property
    def newest(self) -> Floats:
        return np.asarray(self.poses[(self._count - 1) % WINDOW])

    def add(self, T_world_camera: Floats) -> int:
        """Make room for a keyframe. Gives the row of `sightings` that is now its own."""
        row = self._count % WINDOW
        _retire(self._landmarks, self._lens, self.poses[row], row)
        self.poses[row] = T_world_camera
        self._count += 1
        return row

    def close(self) -> None:
        """Retire every keyframe, for when the next has nothing in common with them."""
        for row in range(WINDOW):
            _retire(self._landmarks, self._lens, self.poses[row], row)
        self._count = 0

    def adjust(self) -> None:
        """One Gauss-Newton step, with the landmarks eliminated by the Schur complement."""
        count, step = self._solve(prior_weight=1.0, offset_prior=_FIXED), self._system[-1]
        if count:
            _apply(self._landmarks, self._active[:count], self._couplings, self._roots, step, self.poses)

    def measure_offset(self) -> tuple[float, float]:
        """What these keyframes alone say is left of an offset in every disparity, and the information in that.

        The landmarks' priors are left out, since they would only confirm the offset that they were made with.
        """
        if not self._solve(prior_weight=0.0, offset_prior=1.0):
            return 0.0, 0.0
        return float(self._system[-1, _OFFSET]), float(self._system[_OFFSET, _OFFSET]) ** 2

    def remove_offset(self, offset: float) -> None:
        _shift_disparities(self._landmarks, -offset)

    def _solve(self, prior_weight: float, offset_prior: float) -> int:
        """Gives the number of landmarks, or 0 if there is no solution."""
        work = self._active, self._couplings, self._roots, self._blocks
        count = _linearise(self._landmarks, self._lens, self.poses, prior_weight, *work)
        couplings = self._couplings[:count].reshape(3 * count, _UNKNOWNS + 1)
        np.matmul(couplings.T, couplings, out=self._reduced)
        oldest = self._count % WINDOW if self._count > WINDOW else 0
        return count if _solve_poses(self._blocks, self._reduced, oldest, offset_prior, self._system) else 0


@lean_kernel
def _shift_disparities(landmarks: Records, shift: float) -> None:
    for landmark in landmarks:
        for row in range(WINDOW if landmark.keyframes else 0):
            landmark.sightings[row, 2] += shift


@inlined
def _residual(lens: Lens, landmark: Record, row: int, q: Vector) -> tuple[Vector, tuple[float, float, float], float]:
    """Measured minus predicted (u, v, disparity), and the robust information of pixel and disparity."""
    seen, (u, v) = landmark.sightings[row], project(lens, q)
    r = (seen[0] - u, seen[1] - v, seen[2] - lens[0] * lens[4] * landmark.point[3] / q[2])
    trust = 1 / (1 + quadratic((seen[3], seen[4], seen[5]), r[0], r[1]) / ROBUST_SCALE)
    W = (trust * seen[3], trust * seen[4], trust * seen[5])
    return r, W, seen[6] / (1 + seen[6] * r[2] * r[2] / ROBUST_SCALE)


@inlined
def _weighted(J: tuple[Vector, Vector, Vector], W: Vector, w_disparity: float, i: int) -> Vector:
    """Column i of the Jacobian, times the information."""
    return W[0] * J[0][i] + W[1] * J[1][i], W[1] * J[0][i] + W[2] * J[1][i], w_disparity * J[2][i]


@inlined
def disparity_jacobian(lens: Lens, q: Vector, weight: float) -> Row:
    """The derivative of disparity by the camera's motion; the third row of `point_jacobian`."""
    disparity = lens[0] * lens[4] * weight / q[2]
    return 0.0, 0.0, disparity * weight / q[2], disparity * q[1] / q[2], -disparity * q[0] / q[2], 0.0


@lean_kernel
def _retire(landmarks: Records, lens: Lens, T_world_camera: Floats, row: int) -> None:
    for landmark in landmarks:
        if not landmark.keyframes >> row & 1:
            continue
        landmark.keyframes ^= 1 << row
        q = seen_from(T_world_camera, landmark)
        if q[2] < 1e-3:
            continue
        J, (r, W, w_disparity) = (
            state_jacobian(lens, T_world_camera, landmark, q),
            _residual(lens, landmark, row, q),
        )
        for i in range(3):
            weighted = _weighted(J, W, w_disparity, i)
            landmark.prior_vector[i] += dot(weighted, r)
            for j in range(3):
                information = dot(weighted, (J[0][j], J[1][j], J[2][j]))
                landmark.prior_information[i, j] += information
                landmark.prior_vector[i] += information * landmark.state[j]


@lean_kernel
def _linearise(
    landmarks: Records,
    lens: Lens,
    poses: Floats,
    prior_weight: float,
    active: Ints,
    couplings: Floats,
    roots: Floats,
    blocks: Floats,
) -> int:
    """With each landmark's information L L^T, fill `roots` with L^-1, `couplings` with
    L^-1 [information shared with the poses | gradient], and `blocks` with each pose's own equations.
    Their row 7 is shared with the offset, and row 8 starts with the offset's own information and gradient."""
    blocks.fill(0)
    count = 0
    for slot in range(len(landmarks)):
        landmark = landmarks[slot]
        if landmark.keyframes == 0 or count == len(active):
            continue
        H, coupling = roots[count], couplings[count]
        coupling.fill(0)
        held = rotate(landmark.prior_information, (landmark.state[0], landmark.state[1], landmark.state[2]))
        for i in range(3):
            coupling[i, -1] = prior_weight * (landmark.prior_vector[i] - held[i])
            for j in range(3):
                H[i, j] = prior_weight * landmark.prior_information[i, j] + (1e-2 if i == j else 0.0)
        for row in range(WINDOW):
            if not landmark.keyframes >> row & 1:
                continue
            q = seen_from(poses[row], landmark)
            if q[2] < 1e-3:
                continue
            J, (r, W, w_disparity) = (
                state_jacobian(lens, poses[row], landmark, q),
                _residual(lens, landmark, row, q),
            )
            (du, dv), dd = (
                point_jacobian(lens, q, landmark.point[3]),
                disparity_jacobian(lens, q, landmark.point[3]),
            )
            add_pixel_row(blocks[row, :6], blocks[row, 6], du, dv, W, 1.0, r[0], r[1])
            blocks[row, 8, 0] += w_disparity
            blocks[row, 8, 1] += w_disparity * r[2]
            for i in range(2, 5):
                blocks[row, 7, i] += w_disparity * dd[i]
                blocks[row, 6, i] += w_disparity * dd[i] * r[2]
                for j in range(2, i + 1):
                    blocks[row, i, j] += w_disparity * dd[i] * dd[j]
            for i in range(3):
                weighted = _weighted(J, W, w_disparity, i)
                coupling[i, -1] += dot(weighted, r)
                coupling[i, _OFFSET] += weighted[2]
                for j in range(i + 1):
                    H[i, j] += dot(weighted, (J[0][j], J[1][j], J[2][j]))
                for j in range(6):
                    coupling[i, 6 * row + j] = dot(weighted, (du[j], dv[j], dd[j]))
        if _invert_root(H):
            for j in range(coupling.shape[1]):
                coupling[0, j], coupling[1, j], coupling[2, j] = rotate(
                    H, (coupling[0, j], coupling[1, j], coupling[2, j])
                )
            active[count] = slot
            count += 1
    return count


@inlined
def _invert_root(H: Floats) -> bool:
    """Replace a symmetric 3x3, given by its lower triangle, by the inverse of its Cholesky factor."""
    a = 1 / math.sqrt(H[0, 0])
    l10, l20 = H[1, 0] * a, H[2, 0] * a
    b = 1 / math.sqrt(H[1, 1] - l10 * l10)
    l21 = (H[2, 1] - l20 * l10) * b
    c = 1 / math.sqrt(H[2, 2] - l20 * l20 - l21 * l21)
    H[0, 0], H[0, 1], H[0, 2] = a, 0.0, 0.0
    H[1, 0], H[1, 1], H[1, 2] = -l10 * a * b, b, 0.0
    H[2, 0], H[2, 1], H[2, 2] = (l10 * l21 * b - l20) * a * c, -l21 * b * c, c
    return math.isfinite(c)


@lean_kernel
def _solve_poses(blocks: Floats, reduced: Floats, oldest: int, offset_prior: float, system: Floats) -> bool:
    """Leaves the step in the last row of `system`."""
    H, b = system[:-1], system[-1]
    H[_OFFSET, _OFFSET], b[_OFFSET] = offset_prior - reduced[_OFFSET, _OFFSET], -reduced[_OFFSET, -1]
    for row in range(WINDOW):
        H[_OFFSET, _OFFSET] += blocks[row, 8, 0]
        b[_OFFSET] += blocks[row, 8, 1]
    for i in range(6 * WINDOW):
        row = i // 6
        H[_OFFSET, i] = blocks[row, 7, i % 6] - reduced[_OFFSET, i]
        b[i] = blocks[row, 6, i % 6] - reduced[i, -1]
        for j in range(i + 1):
            H[i, j] = (blocks[row, i % 6, j % 6] if j // 6 == row else 0.0) - reduced[i, j]
        H[i, i] += _FIXED if row == oldest else 100.0
    return cholesky_solve(H, b)


@lean_kernel
def _apply(landmarks: Records, active: Ints, couplings: Floats, roots: Floats, step: Floats, poses: Floats) -> None:
    for row in range(WINDOW):
        move_camera(poses[row], step[6 * row : 6 * row + 6])
    for index in range(len(active)):
        landmark, root = landmarks[active[index]], roots[index]
        for k in range(3):
            rest = couplings[index, k, -1]
            for j in range(len(step)):
                rest -= couplings[index, k, j] * step[j]
            for i in range(3):
                landmark.state[i] += root[k, i] * rest
        for i in range(3):
            for j in range(3):
                landmark.covariance[i, j] = root[0, i] * root[0, j] + root[1, i] * root[1, j] + root[2, i] * root[2, j]
        update_point(landmark)
