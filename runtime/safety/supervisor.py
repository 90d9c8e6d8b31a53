"""The state machine that every command passes last. Only `driving` lets one through.

waiting <-> ready --arm--> driving --route ends, or disarm--> ready
                           driving --any fault--> fault --reset--> waiting or ready
"""

import math
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, NonNegativeFloat

from runtime.control.step import Step
from runtime.core.events import Event, event
from runtime.core.geometry import clip
from runtime.core.limits import Limits
from runtime.core.settings import Settings
from runtime.errors import Refused
from runtime.safety.agreement import Agreement
from runtime.values import BaseReading, JointReading, StereoFrame

_CLOCK_TOLERANCE = 0.05
_OTHER_CLOCK = 30.0  # seconds; no queue is that long
_BATTERY_SAG_TIME = 2.0  # the voltage dips when the motors start
_BATTERY_MARGIN = 1.06


class SafetySettings(Settings):
    command_timeout: float = Field(default=0.25, ge=0.15, le=1)
    max_image_age: float = Field(default=0.4, ge=0.1, le=1)
    max_base_silence: float = Field(default=0.2, ge=0.05, le=1)
    min_battery_volts: NonNegativeFloat | None = None


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that one tick learns from outside."""

    now: float  # when the frame arrived, or the wait for it ended
    frame: StereoFrame | None
    reading: BaseReading | None
    camera_failure: str = ""
    base_failure: str = ""
    joints: JointReading | None = None
    joints_failure: str = ""


class Supervisor:
    def __init__(self, settings: SafetySettings, limits: Limits, is_mount_known: bool) -> None:
        self.state: Literal["waiting", "ready", "driving", "fault"] = "ready"
        self.event: Event | None = None  # why it waits, holds or has faulted
        self.warnings: list[Event] = []
        self._settings = settings
        self._limits = limits
        self._is_mount_known = is_mount_known
        self._hindrance: Event | None = None  # what forbids driving now, latched or not
        self._is_moving = False
        self._forget()

    def _forget(self) -> None:
        self._agreement = Agreement(self._is_mount_known)
        self._image_t = self._watching_since = self._battery_good_t = self._sent_t = math.nan

    def check_ready(self) -> None:
        if self.state == "fault" and self.event:
            raise Refused(f"a fault is latched ({self.event.message}); then run: trajservo reset")
        if self.state == "waiting" and self.event:
            raise Refused(f"not ready: {self.event.message}")

    def arm(self) -> None:
        self.check_ready()
        if self.state == "ready":
            self._forget()
        self.state = "driving"

    def disarm(self) -> None:
        if self.state == "driving":
            self.state = "ready"
            self.event = None

    def reset(self) -> None:
        if self.state == "fault":
            if self._hindrance:
                raise Refused(f"cannot reset yet: {self._hindrance.message}")
            self.state = "ready"
            self.event = None

    def trip(self, fault: Event) -> None:
        self.state = "fault"
        self.event = fault

    def is_fresh(self, frame: StereoFrame, now: float) -> bool:
        return -_CLOCK_TOLERANCE <= now - frame.t <= self._settings.max_image_age

    def filter(self, inputs: Inputs, step: Step | None, now: float) -> tuple[float, float]:
        """The command to send at `now`, given the one that control wants."""
        gap = now - self._sent_t
        was_moving = self._is_moving
        self._sent_t = now
        self._is_moving = False
        if math.isnan(gap):
            self._image_t = self._watching_since = self._battery_good_t = now
        self.warnings = [*self._agreement.warnings, *(step.warnings if step else ())]
        camera = self._check_camera(inputs)
        base = self.check_base(inputs)
        self._hindrance = camera or base or self.check_joints(inputs)
        if self.state == "fault":
            return 0.0, 0.0
        if self.state != "driving":
            return self._stand(step)

        overrun = self._check_gap(gap) if was_moving else None  # a base that was told to stand needs no new command
        self.event = overrun or self._hindrance or (self._check_step(inputs, step) if step else None)
        if self.event and self.event.effect == "fault":
            self.trip(self.event)
        elif step and step.state in ("idle", "arrived") and step.v == step.omega == 0:
            self.state = "ready"
        if step is None or (self.event and self.event.name != "paused"):
            return 0.0, 0.0
        v = clip(step.v, self._limits.max_speed)
        omega = clip(step.omega, self._limits.max_turn_rate)
        self._agreement.note_command(v, omega, gap if gap > 0 and was_moving else 0.0)
        self._is_moving = bool(v or omega)
        return v, omega

    def check_arm(self, inputs: Inputs, last_sent: float) -> Event | None:
        """The rules that hold for a joint chain with no base."""
        self._image_t = inputs.now if math.isnan(self._image_t) else self._image_t
        return self._check_gap(inputs.now - last_sent) or self._check_camera(inputs) or self.check_joints(inputs)

    def _check_gap(self, gap: float) -> Event | None:
        limit = self._settings.command_timeout
        return event("overrun", gap=gap, limit=limit) if gap > limit else None

    def _stand(self, step: Step | None) -> tuple[float, float]:
        self.event = self._hindrance
        if not self.event and step and step.tracks and step.tracks.lost:
            self.event = event("vision_lost", cause=step.tracks.reason)
        self.state = "waiting" if self.event else "ready"
        return 0.0, 0.0

    def _check_camera(self, inputs: Inputs) -> Event | None:
        if inputs.camera_failure:
            return event("camera_lost", cause=inputs.camera_failure)
        if frame := inputs.frame:
            if not -_CLOCK_TOLERANCE <= inputs.now - frame.t <= _OTHER_CLOCK:
                return event("wrong_clock", device="camera", offset=frame.t - inputs.now)
            self._image_t = frame.t
        age = inputs.now - self._image_t
        return event("stale_images", age=age) if age > self._settings.max_image_age else None

    def check_base(self, inputs: Inputs) -> Event | None:
        if inputs.base_failure:
            return event("base_lost", cause=inputs.base_failure)
        if not (reading := inputs.reading):
            return event("silent_base", age=max(inputs.now - self._watching_since, 0))
        odometry = reading.odometry
        if not math.isfinite(odometry.t + odometry.x + odometry.y + odometry.yaw + (reading.battery_volts or 0)):
            return event("not_finite", what="the base's report", value=f"{odometry}, {reading.battery_volts} V")
        if (age := inputs.now - odometry.t) < -_CLOCK_TOLERANCE:
            return event("wrong_clock", device="base", offset=-age)
        if age > self._settings.max_base_silence:
            return event("silent_base", age=age)
        for name, is_set in (("wheel_drop", reading.wheel_drop), ("cliff", reading.cliff), ("bumper", reading.bumper)):
            if is_set:
                return event(name)
        if reading.error:
            return event("base_error", cause=reading.error)
        return self._check_battery(reading.battery_volts, inputs.now)

    def check_joints(self, inputs: Inputs) -> Event | None:
        if cause := inputs.joints_failure or (inputs.joints and inputs.joints.error):
            return event("joints_lost", cause=cause)
        age = inputs.now - inputs.joints.rows[-1][0] if inputs.joints else 0.0
        return event("silent_joints", age=age) if age > self._settings.max_base_silence else None

    def _check_battery(self, volts: float | None, now: float) -> Event | None:
        limit = self._settings.min_battery_volts or 0.0
        if volts is None or volts >= limit:
            self._battery_good_t = now
        if volts is not None and volts < _BATTERY_MARGIN * limit:
            self.warnings.append(event("battery_low", volts=volts, limit=limit))
            if volts < limit and (self.state != "driving" or now - self._battery_good_t > _BATTERY_SAG_TIME):
                return event("battery_empty", volts=volts, limit=limit)
        return None

    def _check_step(self, inputs: Inputs, step: Step) -> Event | None:
        if not math.isfinite(step.v + step.omega + sum(step.pose)):
            return event("not_finite", what="the command", value=f"{step.v}, {step.omega} at {step.pose}")
        if step.event and step.event.name == "frozen_images":
            return step.event
        return (
            self._agreement.check(inputs.reading.odometry if inputs.reading else None, step.tracks, step.T_base_camera)
            or step.event
        )
