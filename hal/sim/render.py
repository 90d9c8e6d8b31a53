"""The ideal picture of a scene from one pinhole camera."""

from dataclasses import replace

import numpy as np

from hal.sim import raster
from hal.sim.light import Lighting, add_reflection, mirrored_camera
from hal.sim.scene import Faces
from runtime.core.arrays import Bools, Floats, Image, Ints, kernel, lean_kernel
from runtime.core.geometry import invert
from runtime.values import MIN_IMAGE_SIDE, StereoRig

_CORNERS = ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0), (1.0, 1.0))
_FLOOR_LEVEL = 0.005  # metres from z = 0 within which a face is floor


class Renderer:
    def __init__(
        self, rig: StereoRig, mipmaps: raster.Texels, lighting: Lighting | None = None, floor_gloss: float = 0.0
    ) -> None:
        self._mipmaps, self._lighting, self._gloss = mipmaps, lighting or Lighting(), floor_gloss
        self._mirror = Renderer(_mirror_rig(rig), mipmaps, lighting) if floor_gloss else None
        self._K = np.array([[rig.fx, 0, rig.cx], [0, rig.fy, rig.cy], [0, 0, 1]])
        shape = (rig.height, rig.width)
        # Wide loads and stores run past the last pixel, into a spare row.
        self._owner, self._nearness, self._sharp = np.zeros((3, rig.height + 1, rig.width), np.float32)[:, :-1]
        self._is_floor = np.empty(shape, np.uint8)

    def render(self, faces: Faces, T_world_camera: Floats, height: int | None = None) -> Floats:
        """Brightness from 0 to about 255, of the whole picture or of its top `height` rows."""
        owner, sharp, (dimmest, wave) = self._owner[:height], self._sharp[:height], self._lighting
        seen, matrices = self._find_faces(faces, T_world_camera, height)
        shown = faces[seen]
        phases = wave[:3] @ shown["axes"] + (0, 0, wave[3])
        maps = np.concatenate([shown["to_texels"], phases[:, None]], axis=1) @ matrices
        raster.shade(self._mipmaps, maps, shown["texture"].copy(), shown["light"].copy(), dimmest, owner, sharp)
        if self._mirror:
            self._reflect(self._mirror, faces, shown, T_world_camera)
        image: Floats = sharp.copy()
        raster.smooth_edges(matrices, owner, sharp, image)
        return image

    def _reflect(self, mirror: "Renderer", faces: Faces, shown: Faces, T_world_camera: Floats) -> None:
        is_floor = np.abs(shown["axes"][:, 2]).sum(axis=1) < _FLOOR_LEVEL
        if not (rows := _mark_floor(self._owner, is_floor, self._is_floor)):
            return
        # Only the rows that show floor are mirrored, in a number that both sizes of picture can give.
        full, small = len(self._owner), len(mirror._owner)
        rows = min(rows + 4 - rows % 2, full) if full == 2 * small else full
        heights = faces["axes"][:, 2]
        is_above = heights[:, 2] + heights[:, :2].clip(0).sum(axis=1) > _FLOOR_LEVEL
        mirrored = mirror.render(faces[is_above], mirrored_camera(T_world_camera), rows * small // full)
        add_reflection(self._sharp[-rows:], mirrored, self._is_floor[-rows:], self._gloss)

    def surface_points(self, faces: Faces, T_world_camera: Floats, pixels: Floats) -> Floats:
        """The world points (n, 3) that these pixels show. For scoring only."""
        _, matrices = self._find_faces(faces, T_world_camera)
        u, v = np.rint(pixels).astype(int).T
        homogeneous = np.column_stack([pixels, np.ones(len(pixels))])
        nearness = np.sum(matrices[self._owner[v, u].astype(int), 2] * homogeneous, axis=1, keepdims=True)
        points = homogeneous @ np.linalg.inv(self._K).T / nearness
        return np.asarray(points @ T_world_camera[:3, :3].T + T_world_camera[:3, 3])

    def _find_faces(self, faces: Faces, T_world_camera: Floats, height: int | None = None) -> tuple[Ints, Floats]:
        projection = self._K @ invert(T_world_camera)[:3]
        axes = projection[:, :3] @ faces["axes"]
        axes[:, :, 2] += projection[:, 3]
        seen, matrices, rows = _cull(axes, *self._owner[:height].shape)
        raster.find_faces(matrices, rows, self._owner[:height], self._nearness[:height])
        return seen, matrices


def _mirror_rig(rig: StereoRig) -> StereoRig:
    """Half the size: a polished floor blurs a little, and it costs a quarter."""
    width, height = max(rig.width // 2, MIN_IMAGE_SIDE), max(rig.height // 2, MIN_IMAGE_SIDE)
    across, down = width / rig.width, height / rig.height
    cx, cy = (rig.cx + 0.5) * across - 0.5, (rig.height - rig.cy - 0.5) * down - 0.5
    return replace(rig, width=width, height=height, fx=rig.fx * across, fy=rig.fy * down, cx=cx, cy=cy)


@lean_kernel
def _mark_floor(owner: Floats, is_floor: Bools, mask: Image) -> int:
    """Gives how many rows, from the bottom, reach all of the floor."""
    rows = 0
    mask.fill(0)
    for face in range(len(is_floor)):
        for v in range(len(owner) if is_floor[face] else 0):
            owners, marks, found = owner[v], mask[v], np.uint8(0)
            for u in range(len(owners)):
                marks[u] |= owners[u] == np.float32(face)
                found |= marks[u]
            rows = max(rows, len(owner) - v if found else 0)
    return rows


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
