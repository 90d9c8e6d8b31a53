"""Small fixed-size algebra for kernels. Vectors are tuples, so that nothing is allocated.

A symmetric 2x2 matrix is the tuple (xx, xy, yy). A lens is (fx, fy, cx, cy, baseline).
"""

import math

from runtime.core.arrays import Floats, inlined, kernel, lean_kernel
from runtime.core.wide import add_combination
from runtime.values import StereoRig

Vector = tuple[float, float, float]
Symmetric = tuple[float, float, float]
Lens = tuple[float, float, float, float, float]
Row = tuple[float, float, float, float, float, float]


def lens_of(rig: StereoRig) -> Lens:
    return float(rig.fx), float(rig.fy), float(rig.cx), float(rig.cy), float(rig.baseline)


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
    return (
        T[0, 0] * p[0] + T[0, 1] * p[1] + T[0, 2] * p[2],
        T[1, 0] * p[0] + T[1, 1] * p[1] + T[1, 2] * p[2],
        T[2, 0] * p[0] + T[2, 1] * p[1] + T[2, 2] * p[2],
    )


@inlined
def unrotate(T: Floats, p: Vector) -> Vector:
    return dot(column(T, 0), p), dot(column(T, 1), p), dot(column(T, 2), p)


@inlined
def into_frame(T_world_frame: Floats, p: Vector, weight: float) -> Vector:
    """The homogeneous world point (p, weight) in the frame, with the same weight."""
    x, y, z = column(T_world_frame, 3)
    return unrotate(T_world_frame, (p[0] - weight * x, p[1] - weight * y, p[2] - weight * z))


@inlined
def project(lens: Lens, q: Vector) -> tuple[float, float]:
    scale = 1 / q[2]  # here and below, so that a kernel divides once for each point
    return lens[0] * (q[0] * scale) + lens[2], lens[1] * (q[1] * scale) + lens[3]


@inlined
def pixel_shift(lens: Lens, q: Vector, dq: Vector) -> tuple[float, float]:
    """How the pixel of q moves when q moves by dq."""
    scale = 1 / q[2]
    return lens[0] * scale * (dq[0] - q[0] * scale * dq[2]), lens[1] * scale * (dq[1] - q[1] * scale * dq[2])


@inlined
def point_jacobian(lens: Lens, q: Vector, weight: float) -> tuple[Row, Row]:
    """The 2x6 image Jacobian of the homogeneous point (q, weight), for a camera that moves by
    (translation, rotation) in its own frame (Chaumette and Hutchinson 2006, eq. 11)."""
    scale = 1 / q[2]
    x = q[0] * scale
    y = q[1] * scale
    nearness = weight * scale
    fx = lens[0]
    fy = lens[1]
    return (
        (-fx * nearness, 0.0, fx * x * nearness, fx * x * y, -fx * (1 + x * x), fx * y),
        (0.0, -fy * nearness, fy * y * nearness, fy * (1 + y * y), -fy * x * y, -fy * x),
    )


@inlined
def invert_symmetric(S: Symmetric) -> Symmetric:
    scale = 1 / (S[0] * S[2] - S[1] * S[1])
    return S[2] * scale, -S[1] * scale, S[0] * scale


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
        wu = weight * (W[0] * du[i] + W[1] * dv[i])
        wv = weight * (W[1] * du[i] + W[2] * dv[i])
        b[i] += wu * ru + wv * rv
        add_combination(H[i], 0, (wu, wv), (du, dv))


@kernel
def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix that has this lower triangle."""
    whole = lower.copy()
    for i in range(len(whole)):
        for j in range(i):
            whole[j, i] = whole[i, j]
    return whole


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
    T = T_world_camera
    shift = rotate(T_world_camera, (step[0], step[1], step[2]))
    x = step[3]
    y = step[4]
    z = step[5]
    angle = math.sqrt(x * x + y * y + z * z) + 1e-12
    cos = math.cos(angle)
    sinc = math.sin(angle) / angle
    versine = 2 * (math.sin(angle / 2) / angle) ** 2
    for i in range(3):
        a = T[i, 0]
        b = T[i, 1]
        c = T[i, 2]
        along = versine * (a * x + b * y + c * z)
        T[i, 0] = cos * a + sinc * (b * z - c * y) + along * x
        T[i, 1] = cos * b + sinc * (c * x - a * z) + along * y
        T[i, 2] = cos * c + sinc * (a * y - b * x) + along * z
        T[i, 3] += shift[i]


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
    step = (first[0, 3] - second[0, 3], first[1, 3] - second[1, 3], first[2, 3] - second[2, 3])
    return math.sqrt(dot(step, step))


@inlined
def copy_pose(source: Floats, target: Floats) -> None:
    for i in range(3):
        for j in range(4):
            target[i, j] = source[i, j]
