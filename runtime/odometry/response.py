"""How this base answers commands, learned while it drives: its delay, and its wheels' errors."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats, inlined, lean_kernel
from runtime.core.geometry import Pose2, clip, wrap_angle
from runtime.values import Twist

_HISTORY = 256
_DELAYS = np.arange(0.0, 0.6, 0.01)
_WINDOW = 0.15  # seconds of motion that are compared with the commands at a time
_DISTANCE_NOISE = 0.001  # metres in one window
_TURN_NOISE = 0.005  # radians in one window
_MEMORY = 0.998  # per window
_MAX_GAIN_ERROR = 0.15
_MAX_VEER = 0.3  # rad/m


class Actuation(NamedTuple):
    """After `delay` seconds the base does `speed_gain * v` and `turn_gain * omega + veer * v`."""

    delay: float
    speed_gain: float
    turn_gain: float
    veer: float

    def command_for(self, v: float, omega: float) -> Twist:
        """What to send so that the base does this."""
        v /= self.speed_gain
        return Twist(v, (omega - self.veer * v) / self.turn_gain)


class BaseResponse:
    """Estimates the `Actuation` from the commands and the motion that followed them."""

    def __init__(self, delay: float) -> None:
        self.delay = delay
        self.speed_gain = 1.0
        self.turn_gain = 1.0
        self.veer = 0.0
        self._commands = np.zeros((_HISTORY, 3))  # t, v, omega; newest first
        self._costs = ((_DELAYS - delay) / 0.1) ** 2
        self._sent = np.zeros((len(_DELAYS), 2))
        # Each gain is a running mean; these are the weights of what it has seen, starting with a prior.
        self._evidence = [0.002, 0.02, 0.01]
        self._window_start: tuple[float, Pose2] | None = None
        self.forget_motion()

    @property
    def actuation(self) -> Actuation:
        return Actuation(self.delay, self.speed_gain, self.turn_gain, self.veer)

    def forget_motion(self) -> None:
        """For when the clock jumps. What was learned stays."""
        self._commands[:] = (-math.inf, 0.0, 0.0)
        self._window_start = None

    def record(self, t: float, command: Twist) -> None:
        self._commands[1:] = self._commands[:-1]
        self._commands[0] = t, *command

    def motion(self, start: float, end: float) -> Pose2:
        """How the commands sent so far move the base between two times."""
        distance, turn = _integrate(self._commands, start - self.delay, end - self.delay)
        return Pose2.arc(self.speed_gain * distance, self.turn_gain * turn + self.veer * distance)

    def observe(self, t: float, pose: Pose2 | None) -> None:
        """Learn from a measured pose. None breaks the series, as when its frame changes."""
        if pose is None or self._window_start is None:
            self._window_start = None if pose is None else (t, pose)
            return
        start, earlier = self._window_start
        if t - start < _WINDOW:
            return
        self._window_start = t, pose
        moved = earlier.inverse() @ pose
        distance = moved.x * math.cos(moved.yaw / 2) + moved.y * math.sin(moved.yaw / 2)
        _integrate_delayed(self._commands, start, t, _DELAYS, self._sent)
        self._learn_delay(distance, moved.yaw, t - start)
        self._learn_gains(distance, moved.yaw, *_integrate(self._commands, start - self.delay, t - self.delay))

    def _learn_delay(self, distance: float, turn: float, span: float) -> None:
        # Only clear changes of the command count. Small ones are feedback, and echo the disturbance.
        spread = np.ptp(self._sent, axis=0) / span
        sent_distance, sent_turn = self._sent.T
        misfit = np.zeros(len(_DELAYS))
        if spread[0] > 0.05:
            misfit += ((distance - self.speed_gain * sent_distance) / _DISTANCE_NOISE) ** 2
        if spread[1] > 0.2:
            misfit += ((turn - self.turn_gain * sent_turn - self.veer * sent_distance) / _TURN_NOISE) ** 2
        if misfit.any():
            self._costs = 0.98 * self._costs + 4 * np.log1p(misfit / 4)
            belief = np.exp((self._costs.min() - self._costs) / 2)
            self.delay = float(belief @ _DELAYS / belief.sum())

    def _learn_gains(self, distance: float, turn: float, sent_distance: float, sent_turn: float) -> None:
        too_far = distance - self.speed_gain * sent_distance
        too_much = wrap_angle(turn - self.turn_gain * sent_turn - self.veer * sent_distance)
        if abs(too_far) > 0.003 + 0.2 * abs(sent_distance) or abs(too_much) > 0.02 + 0.2 * abs(sent_turn):
            return  # a shove or a stall says nothing about the wheels
        clear_turn = sent_turn if abs(sent_turn) > 0.1 * _WINDOW else 0.0
        for index, excitation in enumerate((sent_distance, clear_turn, sent_distance)):
            if abs(excitation) > 1e-3:
                self._evidence[index] = _MEMORY * self._evidence[index] + excitation**2
        self.speed_gain = 1 + clip(self.speed_gain - 1 + too_far * sent_distance / self._evidence[0], _MAX_GAIN_ERROR)
        self.turn_gain = 1 + clip(self.turn_gain - 1 + too_much * clear_turn / self._evidence[1], _MAX_GAIN_ERROR)
        self.veer = clip(self.veer + too_much * sent_distance / self._evidence[2], _MAX_VEER)


@inlined
def _integrate(commands: Floats, start: float, end: float) -> tuple[float, float]:
    """Distance and turn of the commands between two times. Each holds until the next."""
    distance = turn = 0.0
    for index in range(len(commands)):
        since = max(commands[index, 0], start)
        if since < end:
            distance += commands[index, 1] * (end - since)
            turn += commands[index, 2] * (end - since)
            end = since
        if commands[index, 0] <= start:
            break
    return distance, turn


@lean_kernel
def _integrate_delayed(commands: Floats, start: float, end: float, delays: Floats, out: Floats) -> None:
    for index in range(len(delays)):
        out[index, 0], out[index, 1] = _integrate(commands, start - delays[index], end - delays[index])
