"""Mesh files as surfaces: COLLADA through pycollada, and glTF, OBJ and STL through trimesh."""

import logging
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import collada
import numpy as np
import PIL.Image
import trimesh
from collada.common import DaeBrokenRefError, DaeUnsupportedError

from hal.engine.building import Surface, plain
from runtime.core.arrays import Image
from runtime.errors import InputError

MAX_MESH_BYTES = 200_000_000
DEFAULT_GREY = 0.7

_LONGEST_SIDE = 2048  # of a picture
_LUMA = (0.299, 0.587, 0.114)

logging.getLogger("trimesh").setLevel(logging.ERROR)


def read_mesh(path: Path) -> list[Surface]:
    """In metres, with the file's own axes: Gazebo, too, ignores a COLLADA file's `up_axis`."""
    if path.stat().st_size > MAX_MESH_BYTES:
        raise InputError(f"{path} is over {MAX_MESH_BYTES / 1e6:.0f} MB: simplify the mesh")
    try:
        surfaces = _read_collada(path) if path.suffix.lower() == ".dae" else _read_other(path)
    except Exception as error:  # the readers raise whatever a broken file leads them to
        raise InputError(f"cannot read the mesh {path} ({error!r}): export it again") from error
    if not all(np.isfinite(surface.corners).all() for surface in surfaces):
        raise InputError(f"{path} has a corner that is not a number: export it again")
    return surfaces


def from_trimesh(mesh: Any, picture: Image | None = None) -> Surface:
    material, uv = getattr(mesh.visual, "material", None), getattr(mesh.visual, "uv", None)
    if picture is None:
        photo = getattr(material, "baseColorTexture", None) or getattr(material, "image", None)
        colour = grey_of(material.main_color / 255) if material else DEFAULT_GREY
        picture = _grey(photo) if photo and uv is not None else plain(colour)
    uv = np.zeros((len(mesh.vertices), 2)) if uv is None else np.asarray(uv)
    return Surface(np.asarray(mesh.triangles), uv[mesh.faces], picture)


def grey_of(colour: Any) -> float:
    return float(np.dot(colour[:3], _LUMA))


def find_picture(name: str, beside: Path) -> Image | None:
    """Exporters write paths of the artist's computer, so it also looks for the bare name in the model's folders."""
    written = Path(unquote(name).replace("\\", "/").removeprefix("file://"))
    folders = (beside, beside.parent / "materials" / "textures", beside / "materials" / "textures", beside / "textures")
    places = [beside / written, *(folder / written.name for folder in folders)]
    found = next((place for place in places if place.is_file()), None)
    return _read_picture(found.resolve(), found.stat().st_mtime_ns) if found else None


@lru_cache(maxsize=256)
def _read_picture(path: Path, _changed: int) -> Image:
    try:
        with PIL.Image.open(path) as photo:
            return _grey(photo)
    except (OSError, ValueError, PIL.Image.DecompressionBombError) as error:
        raise InputError(f"cannot read the picture {path} ({error}): save it again as PNG") from error


def _grey(photo: PIL.Image.Image) -> Image:
    grey = photo.convert("RGBA").convert("L")
    grey.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    return np.asarray(grey)


def _read_other(path: Path) -> list[Surface]:
    scene = trimesh.load_scene(path, process=False)
    placed = ((T, scene.geometry[name]) for T, name in map(scene.graph.get, scene.graph.nodes_geometry))
    return [from_trimesh(mesh).moved(T) for T, mesh in placed if len(getattr(mesh, "faces", ()))]


def _read_collada(path: Path) -> list[Surface]:
    document = collada.Collada(str(path), ignore=[DaeUnsupportedError, DaeBrokenRefError])
    surfaces = []
    for geometry in document.scene.objects("geometry"):
        for primitive in geometry.primitives():
            part = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if not isinstance(part, collada.triangleset.BoundTriangleSet) or not len(part):
                continue
            diffuse = part.material.effect.diffuse if part.material else None
            picture, uv = None, np.zeros((len(part), 3, 2))
            if isinstance(diffuse, collada.material.Map) and part.texcoordset:
                picture = find_picture(diffuse.sampler.surface.image.path, path.parent)
                uv = part.texcoordset[0][part.texcoord_indexset[0]][..., :2]
            if picture is None:
                picture = plain(grey_of(diffuse) if isinstance(diffuse, tuple) else DEFAULT_GREY)
            # pycollada has applied the nodes' matrices, but has not turned mirrored triangles back.
            order = slice(None, None, -1 if np.linalg.det(geometry.matrix[:3, :3]) < 0 else 1)
            normals = None if part.normal is None else part.normal[part.normal_index][:, order]
            surfaces.append(Surface(part.vertex[part.vertex_index][:, order], uv[:, order], picture, normals))
    scale = np.diag([*[document.assetInfo.unitmeter or 1.0] * 3, 1.0])
    return [surface.moved(scale) for surface in surfaces]
