"""Small fixed-size algebra for kernels. Vectors are tuples, so that nothing is allocated.

A symmetric 2x2 matrix is the tuple (xx, xy, yy). A lens is (fx, fy, cx, cy, baseline).
"""

import math

from runtime.core.arrays import Floats, Ints, inlined, lean_kernel
from runtime.core.wide import add_combination
from runtime.values import StereoRig

Pixel = tuple[float, float]
Vector = tuple[float, float, float]
Symmetric = tuple[float, float, float]
Lens = tuple[float, float, float, float, float]
Row = tuple[float, float, float, float, float, float]


def lens_of(rig: StereoRig) -> Lens:
    return float(rig.fx), float(rig.fy), float(rig.cx), float(rig.cy), float(rig.baseline)


@inlined
def vector(values: Floats) -> Vector:
    """The first three."""
    return values[0], values[1], values[2]


@inlined
def pair(values: Floats) -> Pixel:
    """The first two."""
    return values[0], values[1]


@inlined
def put(target: Floats | Ints, values: tuple[float, ...] | Floats) -> None:
    """Into the start of `target`. An assignment to a slice would check the shapes, and needs the allocator."""
    for i in range(len(values)):
        target[i] = values[i]


@inlined
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def add_scaled(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def column(T: Floats, index: int) -> Vector:
    return T[0, index], T[1, index], T[2, index]


@inlined
def rotate(T: Floats, p: Vector) -> Vector:
    return dot(vector(T[0]), p), dot(vector(T[1]), p), dot(vector(T[2]), p)


@inlined
def unrotate(T: Floats, p: Vector) -> Vector:
    return dot(column(T, 0), p), dot(column(T, 1), p), dot(column(T, 2), p)


@inlined
def into_frame(T_world_frame: Floats, p: Vector, weight: float) -> Vector:
    """The homogeneous world point (p, weight) in the frame, with the same weight."""
    return unrotate(T_world_frame, add_scaled(p, -weight, column(T_world_frame, 3)))


@inlined
def project(lens: Lens, q: Vector) -> tuple[float, float]:
    scale = 1 / q[2]  # here and below, so that a kernel divides once for each point
    return lens[0] * (q[0] * scale) + lens[2], lens[1] * (q[1] * scale) + lens[3]


@inlined
def unproject(lens: Lens, u: float, v: float) -> Vector:
    """The point at depth 1."""
    return (u - lens[2]) / lens[0], (v - lens[3]) / lens[1], 1.0


@inlined
def pixel_shift(lens: Lens, q: Vector, dq: Vector) -> tuple[float, float]:
    """How the pixel of q moves when q moves by dq."""
    scale = 1 / q[2]
    return lens[0] * scale * (dq[0] - q[0] * scale * dq[2]), lens[1] * scale * (dq[1] - q[1] * scale * dq[2])


@inlined
def point_jacobian(lens: Lens, q: Vector, weight: float) -> tuple[Row, Row]:
    """The 2x6 image Jacobian of the homogeneous point (q, weight), for a camera that moves by
    (translation, rotation) in its own frame (Chaumette and Hutchinson 2006, eq. 11)."""
    x, y, nearness = scaled((q[0], q[1], weight), 1 / q[2])
    fx, fy = lens[:2]
    return (
        (-fx * nearness, 0.0, fx * x * nearness, fx * x * y, -fx * (1 + x * x), fx * y),
        (0.0, -fy * nearness, fy * y * nearness, fy * (1 + y * y), -fy * x * y, -fy * x),
    )


@inlined
def invert_symmetric(S: Symmetric) -> Symmetric:
    scale = 1 / (S[0] * S[2] - S[1] * S[1])
    return S[2] * scale, -S[1] * scale, S[0] * scale


@inlined
def times(S: Symmetric, x: float, y: float) -> tuple[float, float]:
    """S (x, y)."""
    return S[0] * x + S[1] * y, S[1] * x + S[2] * y


@inlined
def quadratic(S: Symmetric, x: float, y: float) -> float:
    return S[0] * x * x + 2 * S[1] * x * y + S[2] * y * y


@inlined
def smaller_eigenvalue(S: Symmetric) -> float:
    return (S[0] + S[2] - math.sqrt((S[0] - S[2]) ** 2 + 4 * S[1] * S[1])) / 2


@inlined
def propagate(covariance: Floats, du: Vector, dv: Vector) -> Symmetric:
    """J C J^T for the 2x3 Jacobian whose rows are du and dv."""
    C_dv = rotate(covariance, dv)
    return dot(du, rotate(covariance, du)), dot(du, C_dv), dot(dv, C_dv)


@inlined
def add_pixel_row(H: Floats, b: Floats, du: Row, dv: Row, W: Symmetric, weight: float, ru: float, rv: float) -> None:
    """Add one pixel to the normal equations H x = b; only the lower triangle of H is of use."""
    for i in range(6):
        wu, wv = times(W, du[i], dv[i])
        b[i] += weight * wu * ru + weight * wv * rv
        add_combination(H[i], 0, (weight * wu, weight * wv), (du, dv))


@lean_kernel
def cholesky_solve(H: Floats, b: Floats) -> bool:
    """Overwrite the lower triangle of H with its factor, and b with the solution of H x = b."""
    n = len(b)
    for i in range(n):
        for j in range(i + 1):
            rest = H[i, j]
            for k in range(j):
                rest -= H[i, k] * H[j, k]
            if i == j and not rest > 0:
                return False
            H[i, j] = math.sqrt(rest) if i == j else rest / H[j, j]
    for i in range(n):
        for k in range(i):
            b[i] -= H[i, k] * b[k]
        b[i] /= H[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            b[i] -= H[k, i] * b[k]
        b[i] /= H[i, i]
    return True


@lean_kernel
def solve_upper(system: Floats, answers: Floats) -> bool:
    """For the upper triangle of [[A, B], [., C]], fill `answers` with A^-1 B, and leave the Schur complement in C.

    Gives whether A is positive definite and the answers are finite.
    """
    size = len(answers)
    total = 0.0
    for i in range(size):
        if not system[i, i] > 0:
            return False
        for below in range(i + 1, len(system)):
            _subtract(system[below, below:], system[i, below] / system[i, i], system[i, below:])
    for i in range(size - 1, -1, -1):
        for k in range(answers.shape[1]):
            answers[i, k] = system[i, size + k] / system[i, i]
            total += answers[i, k]
        for above in range(i):
            _subtract(system[above, size:], system[above, i], answers[i])
    return math.isfinite(total)


@inlined
def _subtract(row: Floats, factor: float, other: Floats) -> None:
    for j in range(len(row)):
        row[j] -= factor * other[j]


@lean_kernel
def move_camera(T_world_camera: Floats, step: Floats) -> None:
    """Apply (translation, rotation vector), given in the camera's own frame."""
    shift = rotate(T_world_camera, vector(step))
    turn = vector(step[3:])
    angle = math.sqrt(dot(turn, turn)) + 1e-12
    cos = math.cos(angle)
    sinc = math.sin(angle) / angle
    versine = 2 * (math.sin(angle / 2) / angle) ** 2
    for i in range(3):
        row = vector(T_world_camera[i])
        turned = add_scaled(scaled(row, cos), sinc, cross(row, turn))
        put(T_world_camera[i], add_scaled(turned, versine * dot(row, turn), turn))
        T_world_camera[i, 3] += shift[i]


def moved_camera(T_world_camera: Floats, step: Floats) -> Floats:
    """A copy, after `move_camera`."""
    moved = T_world_camera.copy()
    move_camera(moved, step)
    return moved


@lean_kernel
def largest_difference(first: Floats, second: Floats) -> float:
    """Between the entries of two poses: about metres or radians. NaN if any is."""
    largest = 0.0
    for i in range(3):
        for j in range(4):
            difference = abs(first[i, j] - second[i, j])
            largest = difference if difference > largest or math.isnan(difference) else largest
    return largest


@lean_kernel
def apart(first: Floats, second: Floats) -> float:
    """The distance between two poses."""
    step = minus(column(first, 3), column(second, 3))
    return math.sqrt(dot(step, step))


@inlined
def copy_pose(source: Floats, target: Floats) -> None:
    for i in range(3):
        for j in range(4):
            target[i, j] = source[i, j]
