"""A differential base that MuJoCo moves: two driven wheels, two swivelling casters, and a round shell."""

import math
from collections import deque

import mujoco
import numpy as np

from hal.engine.building import Building, is_level
from hal.engine.nearest import offsets_to_axis, offsets_to_ball, touching_planes
from hal.sim.body import STEP, Body, BodySettings
from runtime.core.arrays import Bools, Floats
from runtime.core.geometry import Pose2, invert, rigid

WHEEL_RADIUS = 0.05
SHELL = (0.035, 0.5)  # the heights between which it is solid

_BALLS = ("left", "right", "rear", "front")
_CASTER_RADIUS = 0.025
_SUBSTEPS = 2
_SETTLING_TIME = 0.5
_NEARBY = 1.0  # metres beyond the shell to which clearance is measured
_REGATHER = 0.2  # metres of travel after which the nearby triangles are picked again
_FALLEN = math.cos(math.radians(20))

_CASTER = """
<body pos="{x} 0 {radius}">{spring}
  <joint axis="0 0 1" damping="0.002" armature="2e-5"/><geom size="0.01" mass="0.05"/>
  <body pos="-0.012 0 0"><joint axis="0 1 0" armature="2e-5"/><geom name="{name}" size="{radius}" mass="0.05"/></body>
</body>"""
# The front caster is sprung, so that both wheels stay down at the foot of a ramp.
_SPRING = '<joint type="slide" axis="0 0 1" stiffness="400" springref="-0.008" damping="20"/>'
_WHEEL = """
<body pos="0 {y} {radius}">
  <joint name="{name}" axis="0 1 0" armature="0.005"/><geom name="{name}" size="{radius}" mass="0.15"/>
</body>"""
_MODEL = """
<mujoco>
  <option timestep="{step}" integrator="implicitfast" cone="elliptic" impratio="10"/>
  <default><geom contype="0" conaffinity="0"/><pair solref="0.01 1" friction="1 1 0 0 0"/></default>
  <worldbody>
    <body name="base"><freejoint/>
      <inertial pos="-0.035 0 0.11" mass="5" diaginertia="0.08 0.08 0.06"/>
      <geom name="shell" type="cylinder" size="{radius}" fromto="0 0 {bottom} 0 0 {top}"/>{parts}
    </body>{planes}
  </worldbody>
  <contact>{pairs}</contact>
  <actuator>
    <velocity joint="left" kv="5" forcerange="-2 2"/><velocity joint="right" kv="5" forcerange="-2 2"/>
  </actuator>
</mujoco>"""


class EngineBody(Body):
    """The motors, their delay and the wheels' errors are those of `Body`. Where they take the robot is up to MuJoCo."""

    def __init__(self, settings: BodySettings, seed: int, building: Building, radius: float) -> None:
        super().__init__(settings, seed)
        self.clearance = _NEARBY  # the least so far, from the shell to anything; contact or a fall makes it negative
        self._model = mujoco.MjModel.from_xml_string(self._description(radius))
        self._data, self._radius = mujoco.MjData(self._model), radius
        self._balls = [self._model.geom(name).id for name in _BALLS]
        self._axles = [self._model.joint(name).qposadr[0] for name in _BALLS[:2]]
        self._corners, self._is_level = np.ascontiguousarray(building.corners, float), is_level(building.corners)
        self._low, self._high = self._corners.min(axis=1), self._corners.max(axis=1)
        self._gathered_at = np.full(3, math.inf)
        self._data.qpos[2] = 0.02  # it is set down from just above a floor that may be uneven
        for _ in range(round(_SETTLING_TIME / STEP)):
            self._simulate()
        self._data.qpos[:2] = 0
        self._encoders, self._angles = np.zeros(2), self._data.qpos[self._axles]
        self._poses = deque([self._T_world_base()], maxlen=self._history.maxlen)
        self.after_step.append(self._roll)  # before any device looks

    def put(self, pose: Pose2) -> None:
        self.shove(self.pose.inverse() @ pose)

    def shove(self, displacement: Pose2) -> None:
        T_world_base = self._T_world_base() @ displacement.matrix()
        self._data.qpos[:3] = T_world_base[:3, 3]
        mujoco.mju_mat2Quat(self._data.qpos[3:7], T_world_base[:3, :3].ravel())
        self.pose = Pose2.from_matrix(T_world_base)

    def matrix_at(self, t: float) -> Floats:
        """T_world_base at a moment of the last two seconds, with its height and tilt."""
        back = min(max((self.now() - t) / STEP, 0), len(self._poses) - 1)
        later, earlier = self._poses[-1 - int(back)], self._poses[-1 - math.ceil(back)]
        return np.asarray(later + back % 1 * (earlier - later))

    def _roll(self) -> None:
        """Replaces the step that `Body` has just reckoned for a flat floor."""
        creep = 1 - np.array(self._slips)  # of rubber, which a point contact lacks
        self._data.ctrl[:] = 0 if self.is_jammed else np.array(self.wheel_speeds) * creep / WHEEL_RADIUS
        self._simulate()
        before, self._angles = self._angles, self._data.qpos[self._axles]
        self._encoders += (self._angles - before) * WHEEL_RADIUS / creep
        self.wheel_travel = self._encoders.tolist()
        self._poses.append(T_world_base := self._T_world_base())
        self.pose = self._history[-1] = Pose2.from_matrix(T_world_base)
        if T_world_base[2, 2] < _FALLEN:
            self.clearance = min(self.clearance, -self._radius)

    def _simulate(self) -> None:
        model, data = self._model, self._data
        T_world_base = self._T_world_base()
        if math.dist(T_world_base[:3, 3], self._gathered_at) > _REGATHER:
            self._gather(T_world_base[:3, 3])
        mujoco.mj_kinematics(model, data)
        places, turns = data.mocap_pos.reshape(-1, 2, 3), data.mocap_quat.reshape(-1, 2, 4)
        for index, centre in enumerate(data.geom_xpos[self._balls]):
            touching_planes(
                offsets_to_ball(self._underfoot, centre, 2 * WHEEL_RADIUS), centre, places[index], turns[index]
            )
        offsets = offsets_to_axis(self._upright, invert(T_world_base), *SHELL) @ T_world_base[:3, :3].T
        distance = touching_planes(offsets, T_world_base[:3, 3].copy(), places[-1], turns[-1])
        self.clearance = min(self.clearance, distance - self._radius)
        mujoco.mj_step(model, data, _SUBSTEPS)

    def _gather(self, place: Floats) -> None:
        def within(across: float, height: float) -> Bools:
            reach = np.array([across, across, height]) + _REGATHER
            return np.asarray(((self._low < place + reach) & (self._high > place - reach)).all(axis=1))

        self._gathered_at = place
        self._underfoot = self._corners[within(self._radius + 2 * WHEEL_RADIUS, 0.0)]
        self._upright = self._corners[within(self._radius + _NEARBY, SHELL[1]) & ~self._is_level]

    def _T_world_base(self) -> Floats:
        rotation = np.empty(9)
        mujoco.mju_quat2Mat(rotation, self._data.qpos[3:7])
        return rigid(rotation.reshape(3, 3), self._data.qpos[:3])

    def _description(self, radius: float) -> str:
        parts = [
            _WHEEL.format(name=name, y=side * self.track_width / 2, radius=WHEEL_RADIUS * size)
            for name, side, size in zip(_BALLS, (1, -1), self.wheel_sizes, strict=False)
        ]
        parts += [
            _CASTER.format(name=name, x=side * 0.7 * radius, radius=_CASTER_RADIUS, spring=spring)
            for name, side, spring in (("rear", -1, ""), ("front", 1, _SPRING))
        ]
        pairs = [(name, f"{name}{index}") for name in (*_BALLS, "shell") for index in range(2)]
        return _MODEL.format(
            step=STEP / _SUBSTEPS,
            radius=radius,
            bottom=SHELL[0],
            top=SHELL[1],
            parts="".join(parts),
            planes="".join(f'<body mocap="true"><geom name="{p}" type="plane" size="1 1 1"/></body>' for _, p in pairs),
            pairs="".join(f'<pair geom1="{plane}" geom2="{part}"/>' for part, plane in pairs),
        )
