"""A Gazebo world: every visual, where its models put it. Nothing is fetched from the network, and nothing moves."""

import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from hal.engine.building import Surface, plain
from hal.engine.meshes import DEFAULT_GREY, find_picture, from_trimesh, grey_of, read_mesh
from hal.engine.shapes import box, sheet
from runtime.core.arrays import Floats, Image
from runtime.core.geometry import rigid
from runtime.core.text import read_text
from runtime.errors import InputError

MAX_SDF_BYTES = 20_000_000

_MOST_INCLUDES = 10_000
_DEEPEST = 20
_SCENERY = ("sun", "ground_plane", "ground plane")  # Gazebo's own; its ground would be taken for a building's floor
_PATH_VARIABLES = ("GZ_SIM_RESOURCE_PATH", "GAZEBO_MODEL_PATH")


class SdfWorld:
    def __init__(self, path: Path) -> None:
        self.path, self.skipped = path, set[str]()
        here = path.resolve().parent
        self._folders = [here, here / "models", here.parent / "models", here.parent]
        self._folders += [Path(part) for name in _PATH_VARIABLES for part in os.getenv(name, "").split(":") if part]
        self._meshes: dict[Path, list[Surface]] = {}
        self._includes = 0

    def surfaces(self) -> Iterator[Surface]:
        root = _parse(self.path)
        world = root.find("world")
        if world is None:
            return self._contents(root, np.eye(4), self.path, 0)
        # A world that Gazebo saved keeps each model's last pose apart from the model.
        saved = {model.get("name"): model.find("pose") for model in world.findall("state/model")}
        for model in world.findall("model"):
            _set_pose(model, saved.get(model.get("name")))
        return self._contents(world, np.eye(4), self.path, 0)

    def _contents(self, parent: Element, T_world_parent: Floats, file: Path, depth: int) -> Iterator[Surface]:
        if depth > _DEEPEST or self._includes > _MOST_INCLUDES:
            raise InputError(f"{file} nests too many models: check that none includes itself")
        for child in parent:
            if child.tag in ("model", "link"):
                yield from self._contents(child, T_world_parent @ _pose(child, file), file, depth + 1)
            elif child.tag == "visual":
                T_world_visual = T_world_parent @ _pose(child, file)
                yield from (surface.moved(T_world_visual) for surface in self._visual(child, file))
            elif child.tag == "include" and (found := self._find(child.findtext("uri", ""), file)):
                self._includes += 1
                included = _model_file(found)
                for model in (root := _parse(included)).findall("model"):
                    _set_pose(model, child.find("pose"))
                yield from self._contents(root, T_world_parent, included, depth + 1)

    def _find(self, uri: str, file: Path) -> Path | None:
        scheme, _, name = unquote(uri.strip()).rpartition("://")
        if scheme.startswith("http"):  # a Fuel address: its model may have been saved under its own name
            name = name.partition("/models/")[2].replace("/tip/files/", "/")
        if name.lower() in _SCENERY:
            return None
        places = (folder / name for folder in (file.parent, *self._folders) if name)
        if not (found := next((place for place in places if place.exists()), None)):
            self.skipped.add(name or uri)
        return found

    def _visual(self, visual: Element, file: Path) -> list[Surface]:
        shape = next(iter(visual.findall("geometry/*")), Element("empty"))
        if shape.tag == "mesh":
            if not (found := self._find(shape.findtext("uri", ""), file)):
                return []
            if found not in self._meshes:
                self._meshes[found] = read_mesh(found)
            scale = np.diag([*_numbers(shape, "scale", "1 1 1", file), 1])
            return [surface.moved(scale) for surface in self._meshes[found]]
        picture, (radius,) = self._picture(visual, file), _numbers(shape, "radius", "1", file)
        if shape.tag == "box":
            return [box(_numbers(shape, "size", "1 1 1", file), picture)]
        if shape.tag == "plane":
            x, y = _numbers(shape, "size", "1 1", file)
            turn = trimesh.geometry.align_vectors([0, 0, 1], _numbers(shape, "normal", "0 0 1", file))
            return [sheet((-x / 2, -y / 2, 0), (x, 0, 0), (0, y, 0), picture).moved(turn)]
        if shape.tag == "cylinder":
            return [from_trimesh(trimesh.creation.cylinder(radius, *_numbers(shape, "length", "1", file)), picture)]
        if shape.tag == "sphere":
            return [from_trimesh(trimesh.creation.icosphere(2, radius), picture)]
        self.skipped |= {f"<{shape.tag}>"} - {"<empty>"}
        return []

    def _picture(self, visual: Element, file: Path) -> Image:
        if name := visual.findtext("material/pbr/*/albedo_map", "").strip():
            picture = find_picture(str(self._find(name, file) or name), file.parent)
            if picture is not None:
                return picture
        colour = _numbers(visual, "material/diffuse", f"{DEFAULT_GREY} " * 3, file, is_exact=False)
        return plain(grey_of(colour))


def _parse(path: Path) -> Element:
    # Gazebo accepts blank lines and comments before the declaration, which XML does not.
    text = read_text(path, MAX_SDF_BYTES)
    start = text.find("<sdf")
    if start < 0:
        raise InputError(f"{path} has no <sdf> element: give a Gazebo world or model")
    try:
        return ElementTree.fromstring("\n" * text.count("\n", 0, start) + text[start:])
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML ({error}): mend it") from error


def _model_file(found: Path) -> Path:
    usual = found / "model.sdf"
    return found if found.is_file() else usual if usual.exists() else max(found.glob("*.sdf"), default=usual)


def _set_pose(model: Element, pose: Element | None) -> None:
    if pose is not None:
        model.insert(0, pose)  # the first one counts


def _pose(element: Element, file: Path) -> Floats:
    pose = element.find("pose")
    options = {} if pose is None else pose.attrib
    if options.get("rotation_format") == "quat_xyzw":
        values = _numbers(element, "pose", "0 0 0 0 0 0 1", file)
        return rigid(Rotation.from_quat(values[3:]).as_matrix(), values[:3])
    values, is_degrees = _numbers(element, "pose", "0 0 0 0 0 0", file), options.get("degrees") in ("true", "1")
    return rigid(Rotation.from_euler("xyz", values[3:], is_degrees).as_matrix(), values[:3])


def _numbers(parent: Element, tag: str, default: str, file: Path, is_exact: bool = True) -> Floats:
    text, count = parent.findtext(tag, "").strip() or default, len(default.split())
    try:
        values = np.array(text.split(), float)
    except ValueError:
        values = np.zeros(0)
    if len(values) < count or (is_exact and len(values) > count) or not np.isfinite(values).all():
        raise InputError(f"{file}: <{tag}> is {text[:60]!r}, and must be {count} number(s): correct it")
    return values
