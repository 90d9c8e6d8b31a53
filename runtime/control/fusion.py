"""Blend the pose that the pixels give with the one that the wheels expect."""

import numpy as np

from runtime.core.arrays import Floats, kernel
from runtime.vision.algebra import Vector, column, dot, rotate

_SHOVE = 30.0  # squared Mahalanobis distance past which the wheels are disbelieved; chance gives it once in 10^6
_CORRELATION = 3.0  # c: landmarks share errors, so together they know less than their sum

# The deviation of one frame's odometry: at rest, and for each metre or radian moved. They are several times the
# wheels' random error, since a wrong size or a slip lasts for many frames, and the filter takes each as new.
_FORWARD = 1e-4, 0.03  # metres: an encoder's step, and a wrong wheel size
_SIDEWAYS = 3e-5, 0.01, 0.01  # metres: wheels hardly slide, which is what makes them worth fusing
_HEADING = 3e-4, 0.1  # radians: unequal wheels, and the skew in time between camera and encoders


@kernel
def fuse(P: Floats, work: Floats, moved: Vector, error: Vector) -> Vector:
    """A Kalman step in the base's own frame: each direction is believed as far as its covariance allows.

        P- = F P F' + Q,   K = P- (P- + c R)^-1,   correction = K e,   P = K c R

    `moved` is the odometry, which gives F and Q. `error` e is the pixels' pose less the expected one, and R its
    covariance. If e' (P- + c R)^-1 e is over _SHOVE, e e' is added to P-, so that the pixels win at once.
    `work` holds the Cholesky factor of the pixels' information, with x, y and yaw last.
    """
    distance = abs(moved[0])
    turn = abs(moved[2])
    F = np.array(((1.0, moved[2], 0.0), (-moved[2], 1.0, moved[0]), (0.0, 0.0, 1.0)))
    doubt = (
        _FORWARD[0] + _FORWARD[1] * distance,
        _SIDEWAYS[0] + _SIDEWAYS[1] * distance + _SIDEWAYS[2] * turn,
        _HEADING[0] + _HEADING[1] * (distance + turn),
    )
    root = np.array(((work[3, 3], 0.0, 0.0), (work[4, 3], work[4, 4], 0.0), (work[5, 3], work[5, 4], work[5, 5])))
    prior = _product(_product(F, P), F.T)
    noise = _inverse(_product(root, root.T))
    for i in range(3):
        prior[i, i] += doubt[i] ** 2
    gain = _gain(prior, noise)
    if dot(error, rotate(_product(_inverse(prior), gain), error)) > _SHOVE:
        for i in range(3):
            for j in range(3):
                prior[i, j] += error[i] * error[j]
        gain = _gain(prior, noise)
    posterior = _product(gain, noise)
    for i in range(3):
        for j in range(3):
            P[i, j] = _CORRELATION * (posterior[i, j] + posterior[j, i]) / 2
    return rotate(gain, error)


@kernel
def _gain(prior: Floats, noise: Floats) -> Floats:
    total = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            total[i, j] = prior[i, j] + _CORRELATION * noise[i, j]
    return _product(prior, _inverse(total))


@kernel
def _product(A: Floats, B: Floats) -> Floats:
    """Of 3x3 matrices, for which a call into BLAS costs more than the arithmetic."""
    out = np.empty((3, 3))
    for j in range(3):
        out[0, j], out[1, j], out[2, j] = rotate(A, column(B, j))
    return out


@kernel
def _inverse(A: Floats) -> Floats:
    out = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            r0 = (j + 1) % 3
            r1 = (j + 2) % 3
            c0 = (i + 1) % 3
            c1 = (i + 2) % 3
            out[i, j] = A[r0, c0] * A[r1, c1] - A[r0, c1] * A[r1, c0]
    scale = 1 / rotate(A, column(out, 0))[0]
    for i in range(3):
        for j in range(3):
            out[i, j] *= scale
    return out
