"""What every activity can do, and the one that does nothing."""

from typing import Protocol

from runtime.control.step import Step
from runtime.errors import Refused
from runtime.values import StereoFrame


class Activity(Protocol):
    def step(self, step: Step, frame: StereoFrame | None, now: float) -> Step:
        """From the follower's step, the one to carry out."""

    def pause(self) -> None:
        """Raises `Refused` if there is nothing to pause, as does `resume`."""

    def resume(self) -> None: ...

    def stop(self) -> None:
        """End the motion. The next steps brake."""

    def after_rest(self) -> "Activity":
        """What is left of it once the robot is no longer driving."""


class Idle:
    def step(self, step: Step, frame: StereoFrame | None, now: float) -> Step:
        return step

    def pause(self) -> None:
        raise no_route("pause")

    def resume(self) -> None:
        raise no_route("resume")

    def stop(self) -> None:
        """There is no motion to end."""

    def after_rest(self) -> Activity:
        return self


def no_route(action: str) -> Refused:
    return Refused(f"there is no route to {action}: send one with trajservo follow")
