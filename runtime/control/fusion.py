"""Blend the pose that the pixels give with the one that the wheels expect."""

import numpy as np

from runtime.core.arrays import Floats, kernel
from runtime.vision.algebra import Vector, add_scaled, dot, put, rotate, vector
from runtime.vision.small_systems import copy_matrix, inverse3, product

_SHOVE = 30.0  # squared Mahalanobis distance past which the wheels are disbelieved; chance gives it once in 10^6
_CORRELATION = 3.0  # c: landmarks share errors, so together they know less than their sum

# The sigma of one frame's odometry: at rest, and for each metre or radian moved. They are several times the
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
    sigmas = (
        _FORWARD[0] + _FORWARD[1] * distance,
        _SIDEWAYS[0] + _SIDEWAYS[1] * distance + _SIDEWAYS[2] * turn,
        _HEADING[0] + _HEADING[1] * (distance + turn),
    )
    root = np.array(((work[3, 3], 0.0, 0.0), (work[4, 3], work[4, 4], 0.0), (work[5, 3], work[5, 4], work[5, 5])))
    prior = product(product(F, P), F.T)
    noise = inverse3(product(root, root.T)) * _CORRELATION
    for i in range(3):
        prior[i, i] += sigmas[i] ** 2
    if dot(error, rotate(inverse3(prior + noise), error)) > _SHOVE:
        for i in range(3):
            put(prior[i], add_scaled(vector(prior[i]), error[i], error))
    gain = product(prior, inverse3(prior + noise))
    posterior = product(gain, noise)
    copy_matrix((posterior + posterior.T) / 2, P)
    return rotate(gain, error)
