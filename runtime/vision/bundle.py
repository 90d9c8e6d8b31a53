"""The landmarks' part of the window's normal equations, and their answer to a step of the poses or the calibration."""

import math

import numpy as np

from runtime.core.arrays import Bools, Floats, Ints, inlined, lean_kernel
from runtime.core.wide import add_combination, prefetch
from runtime.vision.algebra import (
    Lens,
    Row,
    Vector,
    column,
    dot,
    pair,
    point_jacobian,
    project,
    put,
    quadratic,
    rotate,
    scaled,
    unrotate,
    vector,
)
from runtime.vision.calibration import IN_WINDOW, OF_LENS, RADIAL, Centre, bulge, combined, disparity_terms, distorted
from runtime.vision.landmarks import (
    FREE,
    RECORD_BYTES,
    WINDOW,
    Record,
    Records,
    seen_from,
    state_jacobian,
    update_point,
)
from runtime.vision.pose import ROBUST_SCALE

POSES = 6 * WINDOW  # unknowns; those of the calibration follow
UNKNOWNS = POSES + IN_WINDOW

_WIDTH = UNKNOWNS + 1
_TAIL = IN_WINDOW + 1  # the columns after the poses': the calibration's, and the gradient

Eliminated = tuple[Ints, Floats, Floats, Floats, Ints, Ints]


def room_to_eliminate(count: int) -> Eliminated:
    """For what is kept of landmarks that are taken out of the equations, each with the information L L^T."""
    return (
        np.zeros(count, np.int64),  # slots
        np.zeros((count, 3, 3)),  # roots: L^-1
        np.zeros((count, 3, _TAIL)),  # tails: L^-1 [information shared with the calibration | gradient]
        np.zeros((WINDOW * count, 3, 6)),  # couplings: L^-1 times that shared with a pose, for each sighting
        np.zeros(WINDOW * count, np.int64),  # rows: the keyframe of each coupling
        np.zeros(count + 1, np.int64),  # starts: each landmark's first coupling
    )


@inlined
def _residual(lens: Lens, landmark: Record, row: int, q: Vector) -> tuple[Vector, tuple[float, float, float], float]:
    """Measured minus predicted (u, v, disparity), and the robust information of pixel and disparity."""
    seen = landmark.sightings[row]
    u, v = project(lens, q)
    r = (seen[0] - u, seen[1] - v, seen[2] - lens[0] * lens[4] * landmark.point[3] * (1 / q[2]))
    W = vector(seen[3:])
    trust = 1 / (1 + quadratic(W, r[0], r[1]) / ROBUST_SCALE)
    return r, scaled(W, trust), seen[6] / (1 + seen[6] * r[2] * r[2] / ROBUST_SCALE)


@inlined
def _weighted(J: tuple[tuple[float, ...], ...], W: Vector, w_disparity: float, i: int) -> Vector:
    """Column i of the Jacobian, times the information."""
    return W[0] * J[0][i] + W[1] * J[1][i], W[1] * J[0][i] + W[2] * J[1][i], w_disparity * J[2][i]


@inlined
def disparity_jacobian(lens: Lens, q: Vector, weight: float) -> Row:
    """The derivative of disparity by the camera's motion; the third row of `point_jacobian`."""
    by_depth = lens[0] * lens[4] * weight * (1 / q[2]) ** 2
    return 0.0, 0.0, by_depth * weight, by_depth * q[1], -by_depth * q[0], 0.0


@inlined
def _pose_terms(lens: Lens, landmark: Record, q: Vector) -> tuple[Row, Row, Row]:
    """The derivatives of u, v and disparity by the pose."""
    du, dv = point_jacobian(lens, q, landmark.point[3])
    return du, dv, disparity_jacobian(lens, q, landmark.point[3])


@inlined
def _lens_terms(centre: Centre, seen: Floats, r: Vector) -> tuple[tuple[float, ...], ...]:
    """The same by each value of the calibration, in its order; and last the residual."""
    bent_u, bent_v = bulge(centre, seen[0], seen[1])
    offset, radial, radial_gap, roll, zoom = disparity_terms(centre, seen[0], seen[1], seen[2])
    return (
        (0.0, bent_u, 0.0, 0.0, 0.0, 0.0, r[0]),
        (0.0, bent_v, 0.0, 0.0, 0.0, 0.0, r[1]),
        (offset, radial, radial_gap, roll, zoom, 0.0, r[2]),
    )


@inlined
def _column(terms: tuple[tuple[float, ...], ...], j: int) -> Vector:
    return terms[0][j], terms[1][j], terms[2][j]


@lean_kernel
def list_members(landmarks: Records, is_member: Bools, members: Ints) -> int:
    """Fill `members` with the slots that have a sighting in the window, and unmark the others. Gives their count."""
    marked = 0
    for slot in range(len(is_member)):
        members[marked] = slot
        marked += is_member[slot]
    count = 0
    for slot in members[:marked]:
        is_member[slot] = landmarks[slot].keyframes != 0
        members[count] = slot
        count += is_member[slot]
    return count


@lean_kernel
def retire(
    landmarks: Records, members: Ints, optics: tuple[Lens, Centre], T: Floats, by_calibration: Floats, row: int
) -> None:
    """Turn a keyframe's sightings into priors. `by_calibration` is the derivative of its pose."""
    for slot in members:
        landmark = landmarks[slot]
        if not landmark.keyframes >> row & 1:
            continue
        landmark.keyframes ^= 1 << row
        q = seen_from(T, landmark)
        if q[2] < 1e-3:
            continue
        J = state_jacobian(optics[0], T, landmark, q)
        r, W, w_disparity = _residual(optics[0], landmark, row, q)
        by_pose = _pose_terms(optics[0], landmark, q)
        by_lens = _lens_terms(optics[1], landmark.sightings[row], r)
        for i in range(3):
            weighted = _weighted(J, W, w_disparity, i)
            landmark.prior_vector[i] += dot(weighted, r)
            for j in range(3):
                information = dot(weighted, _column(J, j))
                landmark.prior_information[i, j] += information
                landmark.prior_vector[i] += information * landmark.state[j]
            for j in range(6):
                shared = dot(weighted, _column(by_pose, j))
                for k in range(IN_WINDOW):
                    landmark.prior_by_calibration[i, k] -= shared * by_calibration[j, k]
            for k in range(OF_LENS):
                landmark.prior_by_calibration[i, k] -= dot(weighted, _column(by_lens, k))


@lean_kernel
def linearise(
    landmarks: Records,
    members: Ints,
    optics: tuple[Lens, Centre],
    poses: Floats,
    prior_weight: float,
    out: Eliminated,
    system: Floats,
) -> int:
    """Fill the upper triangle of `system` with [H | b], less each landmark's Schur complement. Gives their count."""
    slots, roots, tails, couplings, rows, starts = out
    count = 0
    system.fill(0)
    for index, slot in enumerate(members):
        if count == len(slots):
            break
        prefetch(landmarks, members[min(index + 1, len(members) - 1)], RECORD_BYTES)
        landmark = landmarks[slot]
        H = roots[count]
        tail = tails[count]
        held = rotate(landmark.prior_information, vector(landmark.state))
        first = end = starts[count]
        for i in range(3):
            tail[i, IN_WINDOW] = prior_weight * (landmark.prior_vector[i] - held[i])
            for j in range(3):
                H[i, j] = prior_weight * landmark.prior_information[i, j] + (1e-2 if i == j else 0.0)
            for k in range(IN_WINDOW):
                tail[i, k] = -prior_weight * landmark.prior_by_calibration[i, k]
        for row in range(WINDOW):
            if landmark.keyframes >> row & 1:
                rows[end] = row
                end += _add_sighting(landmark, optics, poses[row], row, (H, couplings[end], tail, system))
        if _invert_root(H):
            _eliminate(H, couplings[first:end], rows[first:end], tail, system)
            slots[count] = slot
            starts[count + 1] = end
            count += 1
    return count


@inlined
def _six(M: Floats, i: int) -> Row:
    return M[i, 0], M[i, 1], M[i, 2], M[i, 3], M[i, 4], M[i, 5]


@inlined
def _seven(M: Floats, i: int) -> tuple[float, ...]:
    return M[i, 0], M[i, 1], M[i, 2], M[i, 3], M[i, 4], M[i, 5], M[i, 6]


@inlined
def _opposite(M: Floats, j: int) -> Vector:
    return -M[0, j], -M[1, j], -M[2, j]


@inlined
def _whiten(root: Floats, M: Floats, columns: int) -> None:
    a = root[0, 0]
    b, c = pair(root[1])
    last = vector(root[2])
    for j in range(columns):
        x, y, z = column(M, j)
        M[0, j] = a * x
        M[1, j] = b * x + c * y
        M[2, j] = dot(last, (x, y, z))


@inlined
def _eliminate(root: Floats, couplings: Floats, rows: Ints, tail: Floats, system: Floats) -> None:
    """H -= C^T C, where C is L^-1 times what the landmark shares. Only its own keyframes' blocks change."""
    _whiten(root, tail, _TAIL)
    ends = _seven(tail, 0), _seven(tail, 1), _seven(tail, 2)
    for i in range(IN_WINDOW):
        add_combination(system, (POSES + i) * _WIDTH + POSES, _opposite(tail, i), ends)
    for second in range(len(rows)):
        coupling = couplings[second]
        _whiten(root, coupling, 6)
        for i in range(6):
            add_combination(system, (6 * rows[second] + i) * _WIDTH + POSES, _opposite(coupling, i), ends)
        block = _six(coupling, 0), _six(coupling, 1), _six(coupling, 2)
        for first in range(second + 1):
            corner = 6 * rows[first] * _WIDTH + 6 * rows[second]
            for i in range(6):
                add_combination(system, corner + i * _WIDTH, _opposite(couplings[first], i), block)


@inlined
def _add_sighting(
    landmark: Record, optics: tuple[Lens, Centre], T: Floats, row: int, out: tuple[Floats, Floats, Floats, Floats]
) -> bool:
    """Gives whether the landmark is in front of the camera, so that the sighting counts."""
    H, coupling, tail, system = out
    q = seen_from(T, landmark)
    if q[2] < 1e-3:
        return False
    J = state_jacobian(optics[0], T, landmark, q)
    r, W, w_disparity = _residual(optics[0], landmark, row, q)
    by_pose = _pose_terms(optics[0], landmark, q)
    by_lens = _lens_terms(optics[1], landmark.sightings[row], r)
    for i in range(6):
        weighted = _weighted(by_pose, W, w_disparity, i)
        line = (6 * row + i) * _WIDTH
        add_combination(system, line + 6 * row, weighted, by_pose)
        add_combination(system, line + POSES, weighted, by_lens)
    for i in range(OF_LENS):
        add_combination(system, (POSES + i) * _WIDTH + POSES, _weighted(by_lens, W, w_disparity, i), by_lens)
    for i in range(3):
        weighted = _weighted(J, W, w_disparity, i)
        for j in range(i + 1):
            H[i, j] += dot(weighted, _column(J, j))
        put(coupling[i], (0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
        add_combination(coupling, 6 * i, weighted, by_pose)
        add_combination(tail, _TAIL * i, weighted, by_lens)
    return True


@inlined
def _invert_root(H: Floats) -> bool:
    """Replace a symmetric 3x3, given by its lower triangle, by the inverse of its Cholesky factor."""
    a = 1 / math.sqrt(H[0, 0])
    l10 = H[1, 0] * a
    l20 = H[2, 0] * a
    b = 1 / math.sqrt(H[1, 1] - l10 * l10)
    l21 = (H[2, 1] - l20 * l10) * b
    c = 1 / math.sqrt(H[2, 2] - l20 * l20 - l21 * l21)
    put(H[0], (a, 0.0, 0.0))
    put(H[1], (-l10 * a * b, b, 0.0))
    put(H[2], ((l10 * l21 * b - l20) * a * c, -l21 * b * c, c))
    return math.isfinite(c)


@lean_kernel
def move_landmarks(landmarks: Records, eliminated: Eliminated, count: int, answers: Floats) -> None:
    """`answers` holds how the poses move: with each value of the calibration, and last in this step."""
    slots, roots, tails, couplings, rows, starts = eliminated
    for index in range(count):
        landmark = landmarks[slots[index]]
        root = roots[index]
        rest = tails[index]
        for i in range(3):
            for k in range(IN_WINDOW):
                rest[i, k] = -rest[i, k]
        for at in range(starts[index], starts[index + 1]):
            for j in range(6):
                answer = _seven(answers, 6 * rows[at] + j)
                for i in range(3):
                    add_combination(rest, _TAIL * i, (-couplings[at, i, j],), (answer,))
        for i in range(3):
            weights = column(root, i)
            landmark.state[i] += dot(weights, column(rest, IN_WINDOW))
            for k in range(IN_WINDOW):
                landmark.state_by_calibration[i, k] = dot(weights, column(rest, k))
            put(landmark.covariance[i], unrotate(root, weights))
        update_point(landmark)


@lean_kernel
def recalibrate_landmarks(landmarks: Records, centre: Centre, change: Floats, past: Floats, fading: float) -> None:
    """`change` corrects the sightings in the window, and `past` what has already been made of them."""
    for landmark in landmarks:
        if landmark.id == FREE:
            continue
        for i in range(3):
            for k in range(IN_WINDOW):
                landmark.state[i] += landmark.state_by_calibration[i, k] * past[k]
                landmark.prior_vector[i] += landmark.prior_by_calibration[i, k] * past[k]
                landmark.state_by_calibration[i, k] *= fading
                landmark.prior_by_calibration[i, k] *= fading
        update_point(landmark)
        for row in range(WINDOW if landmark.keyframes else 0):
            seen = landmark.sightings[row]
            seen[2] -= combined(disparity_terms(centre, seen[0], seen[1], seen[2]), change)
            put(seen, distorted(centre, -change[RADIAL], seen[0], seen[1]))
