"""The ideal picture of a scene from one pinhole camera."""

import numpy as np

from hal.sim import raster
from hal.sim.scene import Faces
from runtime.arrays import Floats, Ints, kernel
from runtime.geometry import invert
from runtime.values import StereoRig

_CORNERS = ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0))


class Renderer:
    def __init__(self, rig: StereoRig, mipmaps: raster.Texels) -> None:
        self._mipmaps = mipmaps
        self._K = np.array([[rig.fx, 0, rig.cx], [0, rig.fy, rig.cy], [0, 0, 1]])
        shape = (rig.height, rig.width)
        # Wide loads and stores run past the last pixel, into a spare row.
        self._owner = np.zeros((rig.height + 1, rig.width), np.int32)[:-1]
        self._nearness = np.empty(shape, np.float32)
        self._sharp = np.empty((rig.height + 1, rig.width), np.float32)[:-1]
        self._image = np.empty(shape, np.float32)

    def render(self, faces: Faces, T_world_camera: Floats) -> Floats:
        """Brightness from 0 to about 255, valid until the next call."""
        seen, matrices = self._find_faces(faces, T_world_camera)
        maps = faces["to_texels"][seen] @ matrices
        texture, light = faces["texture"][seen], faces["light"][seen]
        raster.shade(self._mipmaps, maps, texture, light, self._owner, self._sharp)
        np.copyto(self._image, self._sharp)
        raster.smooth_edges(matrices, self._owner, self._sharp, self._image)
        return self._image

    def surface_points(self, faces: Faces, T_world_camera: Floats, pixels: Floats) -> Floats:
        """The world points (n, 3) that these pixels show. For scoring only."""
        _, matrices = self._find_faces(faces, T_world_camera)
        u, v = np.rint(pixels).astype(int).T
        homogeneous = np.column_stack([pixels, np.ones(len(pixels))])
        nearness = np.sum(matrices[self._owner[v, u], 2] * homogeneous, axis=1, keepdims=True)
        points = homogeneous @ np.linalg.inv(self._K).T / nearness
        return np.asarray(points @ T_world_camera[:3, :3].T + T_world_camera[:3, 3])

    def _find_faces(self, faces: Faces, T_world_camera: Floats) -> tuple[Ints, Floats]:
        projection = self._K @ invert(T_world_camera)[:3]
        axes = projection[:, :3] @ faces["axes"]
        axes[:, :, 2] += projection[:, 3]
        seen, matrices, rows = _cull(axes, *self._owner.shape)
        raster.find_faces(matrices, rows, self._owner, self._nearness)
        return seen, matrices


@kernel
def _cull(axes: Floats, height: int, width: int) -> tuple[Ints, Floats, Ints]:
    """The faces that look toward the camera and reach into its view, their inverses, and their rows."""
    seen, rows = np.empty(len(axes), np.int64), np.empty((len(axes), 2), np.int64)
    matrices, count = np.empty((len(axes), 3, 3)), 0
    for face in range(len(axes)):
        A, M = axes[face], matrices[count]
        for i in range(3):
            for j in range(3):
                r0, r1, c0, c1 = (j + 1) % 3, (j + 2) % 3, (i + 1) % 3, (i + 2) % 3
                M[i, j] = A[r0, c0] * A[r1, c1] - A[r0, c1] * A[r1, c0]
        determinant = A[0, 0] * M[0, 0] + A[0, 1] * M[1, 0] + A[0, 2] * M[2, 0]
        if determinant > -1e-6:
            continue
        behind = left = right = 0
        top, bottom = np.inf, -np.inf
        for a, b in _CORNERS:
            u, v = A[0, 0] * a + A[0, 1] * b + A[0, 2], A[1, 0] * a + A[1, 1] * b + A[1, 2]
            z = A[2, 0] * a + A[2, 1] * b + A[2, 2]
            behind += z < 1e-3
            left += u < -z
            right += u > width * z
            top, bottom = min(top, v / z), max(bottom, v / z)
        if max(behind, left, right) == 4:
            continue
        if behind:
            top, bottom = 0.0, float(height)
        M /= determinant
        rows[count, 0], rows[count, 1] = min(max(top, 0), height), max(min(bottom + 1, height), 0)
        seen[count] = face
        count += 1
    return seen[:count], matrices[:count], rows[:count]
