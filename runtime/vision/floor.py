"""The pose from grain, seams and edges on the floor, each too faint or too straight to be a landmark.

Direct alignment to a keyframe:  minimise  sum w (I(project(T^-1 X)) - I_key)^2  over the camera's pose T, together
with the wheels' prior. I is the band-passed image, and X a pixel of the keyframe on the floor that the mount implies.
"""

import math

import cv2
import numpy as np
from scipy.linalg import eigh

from runtime.core.arrays import Floats, Image, inlined, lean_kernel
from runtime.core.geometry import invert
from runtime.values import StereoRig
from runtime.vision.algebra import (
    Lens,
    dot,
    into_frame,
    moved_camera,
    point_jacobian,
    project,
    put,
    scaled,
    unproject,
    vector,
)
from runtime.vision.prior import Prior

_FINE = 1.2  # half-size pixels: the sigma of the band-pass's Gaussian, which sets the reach
_COARSE = 9  # half-size pixels: the side of the box that gives the local brightness
_VALUE_NOISE = 0.09  # that the band-pass leaves of a pixel noise of 1
_GRADIENT_NOISE = 0.042  # the same, in a gradient
_CELL = 4  # half-size pixels; each cell gives one point at most
_BORDER = 5  # half-size pixels, within which the band-pass sees past the image
_FARTHEST = 3.0  # metres; beyond, a rocking mast moves the floor's points too much
_STANDS_OUT = 2.8  # sigmas of the gradient's noise
_FEWEST = 40  # points that an alignment needs
_CORRELATION = 10.0  # pixels share the keyframe's noise and the error of its tilt
_SIGNAL = 0.4  # share of the keyframe's gradients, in some direction of the pose, that the new image must repeat
_ROUNDS = 4
_RENEWAL_DISTANCE = 0.15  # metres over which the floor's appearance hardly changes
_RENEWAL_TURN = 0.15  # radians, the same


class FloorTracker:
    def __init__(self, rig: StereoRig) -> None:
        self._lens: Lens = (rig.fx / 2, rig.fy / 2, rig.cx / 2, rig.cy / 2, float(rig.baseline))
        shape = (rig.height + 1) // 2, (rig.width + 1) // 2
        self._detail, self._right_detail, self._scratch = np.zeros((3, *shape), np.float32)
        self._points = np.zeros((shape[0] * shape[1] // _CELL**2, 6))  # x, y, z in the keyframe; I; its gradient
        self._count = 0
        self._noise = 0.0
        self._work = np.zeros((13, 6))
        self.T_world_key: Floats | None = None
        self._forward = np.zeros(6)  # the twist of driving straight on

    def look(self, left: Image, noise: float) -> None:
        """`left` is the half-size image."""
        self._noise = noise / max(float(left[len(left) // 2 :: 8, ::8].mean()), 1.0)
        self._band_pass(left, self._detail)

    def is_stale(self, T_world_camera: Floats) -> bool:
        if self.T_world_key is None:
            return True
        change = np.abs(invert(self.T_world_key) @ T_world_camera - np.eye(4))
        return bool(change[:3, 3].max() > _RENEWAL_DISTANCE or change[:3, :3].max() > _RENEWAL_TURN)

    def renew(self, right: Image, T_world_camera: Floats, T_base_camera: Floats) -> None:
        """Make the newest image the keyframe. `right` is its half-size partner."""
        self._band_pass(right, self._right_detail)
        images = self._detail, self._right_detail
        self.T_world_key = T_world_camera.copy()
        self._forward[:3] = T_base_camera[0, :3]
        self._count = _pick(images, self._lens, T_base_camera[2].copy(), self._noise, self._points)

    def align(self, prior: Prior) -> tuple[Floats, Floats] | None:
        """Gives the twist from the predicted pose that floor and prior agree on, and the floor's own information."""
        if self.T_world_key is None or self._count < _FEWEST:
            return None
        predicted, _, firmness = prior
        twist = np.zeros(6)
        work = self._work
        T_key_predicted = invert(self.T_world_key) @ predicted
        variance = 2 * (_VALUE_NOISE * self._noise) ** 2
        for softness in np.geomspace(30, 1, _ROUNDS + 1).tolist():
            T = moved_camera(T_key_predicted, twist)
            if _linearise(self._points[: self._count], self._detail, self._lens, T, variance, softness, work) < _FEWEST:
                return None
            at = twist
            own = work[:6]
            shared = work[6:12]
            pull = work[12]
            twist = twist + np.linalg.solve(own + firmness, pull - firmness @ twist)
        # Noise has gradients too, and would fix the pose along a plain seam. But it does not repeat between images.
        shares, directions = eigh((shared + shared.T) / 2, own + 1e-6 * firmness)
        kept = directions[:, shares > _SIGNAL]
        duals = own @ kept
        information = duals * shares[shares > _SIGNAL].clip(max=1) @ duals.T
        evidence = information @ at + duals @ (kept.T @ pull)
        # Distance is left to the wheels: here it depends on the keyframe's tilt, and reflections do not show it.
        along = information @ self._forward
        release = np.eye(6) - np.outer(along, self._forward) / (along @ self._forward + 1e-6)
        return np.linalg.solve(release @ information + firmness, release @ evidence), release @ information

    def _band_pass(self, image: Image, out: Floats) -> None:
        """As a share of the local brightness, so that neither exposure nor shading matters."""
        np.add(image, 4, out=self._scratch, dtype=np.float32)
        cv2.GaussianBlur(self._scratch, (7, 7), _FINE, dst=out)
        cv2.blur(out, (_COARSE, _COARSE), dst=self._scratch)
        out /= self._scratch


@inlined
def _at(image: Floats, u: float, v: float) -> float:
    left = int(u)
    top = int(v)
    upper = image[top, left] + (u - left) * (image[top, left + 1] - image[top, left])
    lower = image[top + 1, left] + (u - left) * (image[top + 1, left + 1] - image[top + 1, left])
    return float(upper + (v - top) * (lower - upper))


@inlined
def _gradient(image: Floats, u: float, v: float) -> tuple[float, float]:
    return (_at(image, u + 1, v) - _at(image, u - 1, v)) / 2, (_at(image, u, v + 1) - _at(image, u, v - 1)) / 2


@lean_kernel
def _pick(images: tuple[Floats, Floats], lens: Lens, up: Floats, noise: float, points: Floats) -> int:
    """The steepest pixel of each cell, if the right image has it where the floor would. `up` gives heights."""
    left, right = images
    count = 0
    for top in range(_BORDER, left.shape[0] - _BORDER - _CELL, _CELL):
        for start in range(_BORDER, left.shape[1] - _BORDER - _CELL, _CELL):
            fall = -dot(vector(up), unproject(lens, start, top))
            if not up[3] < fall * _FARTHEST:
                continue
            steepest = (2 * _STANDS_OUT * _GRADIENT_NOISE * noise) ** 2
            u = 0
            v = 0
            for row in range(top, top + _CELL):
                for column in range(start, start + _CELL):
                    across = left[row, column + 1] - left[row, column - 1]
                    down = left[row + 1, column] - left[row - 1, column]
                    if across * across + down * down > steepest:
                        steepest = across * across + down * down
                        u = column
                        v = row
            ray = unproject(lens, u, v)
            depth = -up[3] / dot(vector(up), ray)
            partner = u - lens[0] * lens[4] / depth
            if not (u and depth > 0 and partner >= _BORDER):
                continue
            signal = mismatch = 0.0
            for offset in range(-2, 3):
                signal += (left[v, u + offset] - 1) ** 2 / 5
                mismatch += (left[v, u + offset] - _at(right, partner + offset, v)) ** 2 / 5
            if mismatch < 6 * (_VALUE_NOISE * noise) ** 2 + 0.2 * signal:
                put(points[count], scaled(ray, depth))
                points[count, 3] = left[v, u]
                put(points[count, 4:], _gradient(left, u, v))
                count += 1
    return count


@lean_kernel
def _linearise(
    points: Floats, image: Floats, lens: Lens, T: Floats, variance: float, softness: float, work: Floats
) -> int:
    """With J from the keyframe's gradients and K from this image's, fill `work` with J'WJ, J'WK and -J'Wr."""
    work.fill(0)
    count = 0
    for point in points:
        q = into_frame(T, vector(point), 1.0)
        u, v = project(lens, q)
        if not (q[2] > 0 and _BORDER <= u < image.shape[1] - _BORDER and _BORDER <= v < image.shape[0] - _BORDER):
            continue
        du, dv = point_jacobian(lens, q, 1.0)
        gu, gv = _gradient(image, u, v)
        residual = _at(image, u, v) - point[3]
        # However sharp an edge is, its place is known to a tenth of a pixel at best.
        spread = variance + 0.1**2 * (point[4] ** 2 + point[5] ** 2)
        weight = 1 / (_CORRELATION * (spread + residual**2 / (4 * softness)))
        count += 1
        for i in range(6):
            weighted = weight * (point[4] * du[i] + point[5] * dv[i])
            work[12, i] -= weighted * residual
            for j in range(6):
                work[i, j] += weighted * (point[4] * du[j] + point[5] * dv[j])
                work[6 + i, j] += weighted * (gu * du[j] + gv * dv[j])
    return count if math.isfinite(work[12, 0]) else 0
