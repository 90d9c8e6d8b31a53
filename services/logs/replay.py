"""A log's inputs, fed through the loop again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from runtime.core.arrays import Floats
from runtime.errors import DeviceError, InputError, Refused
from runtime.values import BaseReading, JointReading, StereoFrame
from services.config.setup import Setup
from services.logs.reader import Log, LoggedTick


@dataclass(frozen=True, eq=False)
class Comparison:
    t: Floats
    logged: Floats  # (n, 2) v and omega
    replayed: Floats
    states: tuple[str, str]  # at the end: logged, replayed
    notes: list[str]

    def summary(self) -> dict[str, object]:
        gap = np.abs(self.logged - self.replayed)
        differs = gap.any(axis=1)
        return {
            "ticks": len(self.t),
            "identical": not differs.any() and self.states[0] == self.states[1],
            "first_difference": float(self.t[differs.argmax()]) if differs.any() else None,
            "max_v_difference": float(gap[:, 0].max()),
            "max_omega_difference": float(gap[:, 1].max()),
            "logged_state": self.states[0],
            "replayed_state": self.states[1],
        }


class Playback:
    """A loop whose camera, base and clock are one logged tick at a time."""

    def __init__(self, log: Log, setup: Setup) -> None:
        self.rig, self._time_shift = log.rig, setup.time_offset - log.setup.time_offset
        self.tick, self.notes = LoggedTick(0), list[str]()
        self._frame: StereoFrame | None = None
        self._times: list[float] = []
        self.loop = setup.make_loop(self, _PlaybackBase(self), lambda: self._times.pop(0), joints=_PlaybackJoints(self))

    def load(self, tick: LoggedTick) -> None:
        self.tick, self._times = tick, [tick.messages["/timing"][name] for name in ("now", "sent_at")]
        frame = tick.frame()
        self._frame = frame and replace(frame, t=frame.t + self._time_shift)
        for request in tick.decoded_requests():
            try:
                self.loop.apply(request)
            except Refused as error:
                self.notes.append(f"{request.action} is refused in the replay: {error}")

    def fail_as_logged(self, device: str) -> None:
        if failure := self.tick.messages["/state"].get(f"{device}_failure"):
            raise DeviceError(failure)

    def read(self, timeout: float) -> StereoFrame | None:
        self.fail_as_logged("camera")
        return self._frame

    def close(self) -> None:
        """There is nothing to release."""


class _PlaybackBase:
    def __init__(self, playback: Playback) -> None:
        self._playback = playback

    def read(self) -> BaseReading | None:
        self._playback.fail_as_logged("base")
        return self._playback.tick.reading()

    def command(self, v: float, omega: float) -> None:
        """The logged robot has moved already."""

    def close(self) -> None:
        """There is nothing to release."""


class _PlaybackJoints:
    def __init__(self, playback: Playback) -> None:
        self._playback = playback

    def read(self) -> JointReading | None:
        self._playback.fail_as_logged("joints")
        return self._playback.tick.joints()

    def command(self, angles: Sequence[float]) -> None:
        """The logged head has moved already."""

    def close(self) -> None:
        """There is nothing to release."""


def replay(log: Log, setup: Setup, progress: Callable[[float], None] = lambda _: None) -> Comparison:
    if not log.has_images:
        raise InputError(f"{log.path} holds no images: record with log.images = true, or sim --images")
    playback = Playback(log, setup)
    loop, notes = playback.loop, playback.notes
    rows: list[tuple[float, ...]] = []
    for logged in log.ticks():
        if logged.number != len(rows):
            if not rows:
                raise InputError(f"{log.path} is a later part of a long run: replay the run's first file")
            notes.append(f"the log has a gap after {len(rows)} ticks, so the replay ends there")
            break
        playback.load(logged)
        tick, command = loop.tick(), logged.messages["/command"]
        rows.append((tick.inputs.now, command["v"], command["omega"], tick.v, tick.omega))
        states = logged.messages["/state"]["state"], tick.state
        progress(logged.share)
    if not rows:
        raise InputError(f"{log.path} was cut off before its first tick: use another log")
    if states[0] != states[1] and tick.reason:
        notes.append(f"the replay ends in {tick.state}: {tick.reason}")
    table = np.array(rows)
    return Comparison(table[:, 0] - table[0, 0], table[:, 1:3], table[:, 3:], states, notes)
