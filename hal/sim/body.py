"""How a differential base really moves when it is told to. It holds the true pose and the clock."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from runtime.core.geometry import Pose2
from runtime.core.settings import Settings

STEP = 0.005
_SLIP_TIME = 0.5
_HISTORY_STEPS = 400


class BodySettings(Settings):
    """A Kobuki-sized base. Errors are fractions; their signs and exact sizes come from the seed."""

    track_width: PositiveFloat = 0.23
    dead_time: float = Field(default=0.08, ge=0, le=2)
    lag: NonNegativeFloat = 0.08
    max_wheel_speed: PositiveFloat = 0.9
    max_wheel_acceleration: PositiveFloat = 1.6
    wheel_size_error: NonNegativeFloat = 0.015  # of both wheels together, at most
    wheel_mismatch: NonNegativeFloat = 0.01  # between the wheels, at most
    track_width_error: NonNegativeFloat = 0.02
    slip: NonNegativeFloat = 0.01  # deviation of each wheel's slip
    encoder_step: PositiveFloat = 8.5e-5  # metres


class Body:
    def __init__(self, settings: BodySettings, seed: int) -> None:
        self.settings = settings
        self.pose = Pose2()
        self.velocity = (0.0, 0.0)  # over the ground: m/s and rad/s
        self.wheel_speeds = [0.0, 0.0]
        self.wheel_travel = [0.0, 0.0]  # as the encoders see it: by the nominal wheel size
        self.wheel_command = (0.0, 0.0)  # the newest, which may not have taken effect yet
        self.bumper = self.cliff = self.wheel_drop = False
        self.battery_volts = 16.0
        self.is_jammed = False
        self.grip = 1.0
        self.after_step: list[Callable[[], None]] = []
        self._random = np.random.default_rng([seed, 2])
        size, mismatch, track = self._random.uniform(0.5, 1, 3) * self._random.choice([-1, 1], 3)
        common, half = 1 + size * settings.wheel_size_error, mismatch * settings.wheel_mismatch / 2
        self.wheel_sizes = [float(common - half), float(common + half)]
        self.track_width = float(settings.track_width * (1 + track * settings.track_width_error))
        self._slips = [0.0, 0.0]
        self._targets = (0.0, 0.0)
        self._in_flight: deque[tuple[float, tuple[float, float]]] = deque()
        self._steps = 0
        self._history = deque([self.pose], maxlen=_HISTORY_STEPS)

    def now(self) -> float:
        return self._steps * STEP

    def command_wheels(self, left: float, right: float) -> None:
        self.wheel_command = left, right
        self._in_flight.append((self.now() + self.settings.dead_time, (left, right)))

    def put(self, pose: Pose2) -> None:
        """As if it had always stood there."""
        self.pose, self._history = pose, deque([pose], maxlen=_HISTORY_STEPS)

    def shove(self, displacement: Pose2) -> None:
        """Move the robot without turning its wheels."""
        self.pose = self.pose @ displacement

    def advance_to(self, t: float) -> None:
        while self.now() < t - 1e-9:
            self._step()

    def pose_at(self, t: float) -> Pose2:
        """The true pose at a moment of the last two seconds."""
        back = min(max((self.now() - t) / STEP, 0), len(self._history) - 1)
        later, earlier = self._history[-1 - int(back)], self._history[-1 - math.ceil(back)]
        return later.toward(earlier, back % 1)

    def _step(self) -> None:
        settings = self.settings
        while self._in_flight and self._in_flight[0][0] <= self.now() + 1e-9:
            self._targets = self._in_flight.popleft()[1]
        response = 1 - math.exp(-STEP / settings.lag) if settings.lag else 1.0
        most, top = settings.max_wheel_acceleration * STEP, settings.max_wheel_speed
        ground = [0.0, 0.0]
        for side, kick in enumerate(self._random.standard_normal(2).tolist()):
            wanted = min(max(self._targets[side], -top), top) - self.wheel_speeds[side]
            self.wheel_speeds[side] += min(max(response * wanted, -most), most)
            self._slips[side] *= 1 - STEP / _SLIP_TIME
            self._slips[side] += settings.slip * math.sqrt(2 * STEP / _SLIP_TIME) * kick
            turned = 0.0 if self.is_jammed else self.wheel_speeds[side] * STEP
            ground[side] = turned * self.wheel_sizes[side] * (1 - self._slips[side]) * self.grip
            self.wheel_travel[side] += turned
        self.pose = self.pose @ Pose2.rolled(ground[0], ground[1], self.track_width)
        self.velocity = (ground[0] + ground[1]) / (2 * STEP), (ground[1] - ground[0]) / (self.track_width * STEP)
        self._history.append(self.pose)
        self._steps += 1
        for device in self.after_step:
            device()
