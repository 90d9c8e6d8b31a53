"""A log's inputs, fed through the loop again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from runtime.core.arrays import Floats
from runtime.errors import DeviceError, InputError, Refused
from runtime.values import BaseReading, JointReading, StereoFrame
from runtime.warmup import warm_up
from services.config.setup import Setup
from services.logs.checkpoint import logged_handover, logged_parts
from services.logs.coding import Message
from services.logs.messages import LOG_VERSION
from services.logs.reader import Log, LoggedTick


@dataclass(frozen=True, eq=False)
class Comparison:
    t: Floats
    logged: Floats  # (n, 2) v and omega
    replayed: Floats
    states: tuple[str, str]  # at the end: logged, replayed
    notes: list[str]
    why_inexact: str  # should they differ

    def summary(self) -> dict[str, object]:
        gap = np.abs(self.logged - self.replayed)
        differs = gap.any(axis=1)
        is_identical = not differs.any() and self.states[0] == self.states[1]
        return {
            "ticks": len(self.t),
            "identical": is_identical,
            "why_not": None if is_identical else self.why_inexact,
            "first_difference": float(self.t[differs.argmax()]) if differs.any() else None,
            "max_v_difference": float(gap[:, 0].max()),
            "max_omega_difference": float(gap[:, 1].max()),
            "logged_state": self.states[0],
            "replayed_state": self.states[1],
        }


class Playback:
    """A loop whose camera, base and clock are one logged tick at a time."""

    def __init__(self, log: Log, setup: Setup) -> None:
        self.rig = log.rig
        self._time_shift = setup.time_offset - log.setup.time_offset
        self.tick = LoggedTick(0)
        self.notes = list[str]()
        self._frame: StereoFrame | None = None
        self._times: list[float] = []
        self._version = log.version
        self._is_own_setup = setup == log.setup
        self._is_restored = False
        warm_up()
        self.loop = setup.make_loop(self, _PlaybackBase(self), lambda: self._times.pop(0), joints=_PlaybackJoints(self))

    def load(self, tick: LoggedTick) -> None:
        self.tick = tick
        self._times = [tick.messages["/timing"][name] for name in ("now", "sent_at")]
        if checkpoint := tick.messages.get("/checkpoint"):
            self._start_from(checkpoint)
        frame = tick.frame()
        self._frame = frame and replace(frame, t=frame.t + self._time_shift)
        for request in tick.decoded_requests():
            try:
                self.loop.apply(request)
            except Refused as error:
                self.notes.append(f"{request.action} is refused in the replay: {error}")

    def why_inexact(self) -> str:
        """For a replay whose commands are not those of the log."""
        if not self._is_own_setup:
            return "the settings are not the log's own"
        if self._version < LOG_VERSION:
            return (
                f"an earlier release wrote this log (version {self._version}), and it steered differently: "
                "replay it with that release"
            )
        if not self._is_restored:
            return "other code wrote this log, so its checkpoint does not fit: replay it with that very release"
        return "another kind of computer, or other libraries, round differently: replay it where it was written"

    def _start_from(self, checkpoint: Message) -> None:
        """With the log's own parts if they fit, and else with new ones."""
        self.loop.handover = logged_handover(checkpoint, self.rig)
        self.loop.parts = logged_parts(checkpoint) if self._is_own_setup else None
        self._is_restored = self.loop.parts is not None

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
    loop = playback.loop
    notes = playback.notes
    rows: list[tuple[float, ...]] = []
    for logged in log.ticks():
        if logged.number != len(rows):
            if not rows:
                raise InputError(f"{log.path} is a later part of a long run: replay the run's first file")
            notes.append(f"the log has a gap after {len(rows)} ticks, so the replay ends there")
            break
        playback.load(logged)
        tick = loop.tick()
        command = logged.messages["/command"]
        rows.append((tick.inputs.now, command["v"], command["omega"], tick.v, tick.omega))
        states = logged.messages["/state"]["state"], tick.state
        progress(logged.share)
    if not rows:
        raise InputError(f"{log.path} was cut off before its first tick: use another log")
    if states[0] != states[1] and tick.reason:
        notes.append(f"the replay ends in {tick.state}: {tick.reason}")
    table = np.array(rows)
    return Comparison(table[:, 0] - table[0, 0], table[:, 1:3], table[:, 3:], states, notes, playback.why_inexact())
