"""One bare room with one thing in it, for a test or a benchmark. The robot starts at the origin, facing +x.

Room(ahead=2.5).scene()                           # a painted wall 2.5 m off, across a wooden floor
Room(floor=textures.lino).scene()                 # nothing but plain surfaces
Room(walls=textures.stripes).scene()              # striped wallpaper
Room().with_pictures().with_chair(Pose2(2.5)).scene()
"""

import math

import numpy as np

from hal.sim import textures
from hal.sim.furniture import chair
from hal.sim.scene import Material, Scene, box, face, wall
from hal.sim.site import Site
from runtime.core.geometry import Pose2

_HEIGHT = 2.5
_RISE, _GOING, _STAIRS = 0.18, 0.27, 12
_FLOOR_PICTURE = 1.4  # metres


class Room:
    """`ahead`, `behind`, `left` and `right` are the distances from the origin to its walls."""

    def __init__(
        self,
        seed: int = 0,
        *,
        ahead: float = 7.0,
        behind: float = 2.5,
        left: float = 2.5,
        right: float = 2.5,
        floor: textures.Painter = textures.wood,
        walls: textures.Painter = textures.paint,
    ) -> None:
        self._site = site = Site(np.zeros((2, 2)), seed, None)
        self._corners = np.array([[-behind, -right], [-behind, left], [ahead, left], [ahead, -right]])
        self._floor, self._floor_ends = site.material(_FLOOR_PICTURE, floor), ahead
        self._paper = site.material(1.2, walls)
        for start, end in zip(self._corners, np.roll(self._corners, -1, axis=0), strict=True):
            site.faces.append(wall(start, end, 0, _HEIGHT, self._paper))
        ceiling = site.material(2.0, textures.paint)
        site.faces.append(face([-behind, -right, _HEIGHT], [0, left + right, 0], [ahead + behind, 0, 0], ceiling))

    def scene(self) -> Scene:
        self._lay_floor(self._corners[0, 0], self._floor_ends, 0.0, 0.0)
        scene = self._site.scene()
        self._site.faces.pop()
        return scene

    def with_pictures(self) -> "Room":
        """On every wall, so that there is something to track."""
        self._site.walls(self._corners, 1.5, self._site.hang_picture)
        return self

    def with_wall(self, place: Pose2, width: float = 12.0) -> "Room":
        """A painted wall whose face is at `place`, square to its heading."""
        look = self._site.material(2.0, textures.paint)
        self._site.faces.append(box(place @ Pose2(0.05), (0.1, width, _HEIGHT), look))
        return self

    def with_box(self, place: Pose2, size: tuple[float, float, float] = (0.4, 0.4, 0.35)) -> "Room":
        self._site.faces.append(box(place, size, self._site.material(1.0, textures.veneer)))
        return self

    def with_chair(self, place: Pose2) -> "Room":
        self._site.faces.append(chair(place, self._site.material(1.0, textures.veneer)))
        return self

    def with_sill(self, x: float, height: float = 0.02) -> "Room":
        """A door sill across the room. It has no footprint, since a robot may cross it."""
        (_, y0), (_, y1) = self._corners[:2]
        look = self._site.material(1.0, textures.veneer)
        self._site.faces.append(box(Pose2(x + 0.05, (y0 + y1) / 2), (0.1, y1 - y0, height), look, bottom=1e-4))
        return self

    def with_stairs(self, x: float) -> "Room":
        """The floor ends at `x`, and stairs of the same material lead down. The edge is a footprint."""
        self._floor_ends, ((_, y0), (_, y1), (end, _), _) = x, self._corners
        for step in range(_STAIRS):
            near, level = x + step * _GOING, -(step + 1) * _RISE
            self._lay_floor(near, near + _GOING if step < _STAIRS - 1 else max(end, near + _GOING), level, level)
            self._site.faces.append(wall(np.array([near, y0]), np.array([near, y1]), level, -step * _RISE, self._floor))
        well = np.array([[x, y1], [end, y1], [end, y0], [x, y0]])
        self._site.faces += [wall(well[i], well[i + 1], -_STAIRS * _RISE, -1e-4, self._paper) for i in range(3)]
        return self

    def with_ramp(self, x: float, length: float = 2.0, slope_deg: float = 5.0) -> "Room":
        """From `x` the floor climbs, or falls, to a landing. It is for the camera: the simulated body stays level."""
        self._floor_ends, level = x, length * math.tan(math.radians(slope_deg))
        self._lay_floor(x, x + length, 0.0, level)
        self._lay_floor(x + length, self._corners[2, 0], level, level)
        if level < 0:
            well = np.array([[x, self._corners[1, 1]], *self._corners[2:], [x, self._corners[0, 1]]])
            self._site.faces += [wall(well[i], well[i + 1], level, -1e-4, self._paper) for i in range(3)]
        return self

    def _lay_floor(self, near: float, far: float, near_level: float, far_level: float) -> None:
        (_, y0), (_, y1) = self._corners[:2]
        look = Material(self._floor.texture, self._floor.size, (near / self._floor.size, 0.0))
        sides = [far - near, 0, far_level - near_level], [0, y1 - y0, 0]
        self._site.faces.append(face([near, y0, near_level], *sides, look))
