"""Where the robot is to go, and how far it has got."""

from typing import NamedTuple

from runtime.map.topometric import TopometricPose


class Errand(NamedTuple):
    goals: tuple[str, ...]  # the places' identities
    names: tuple[str, ...]
    wait: float = 0.0  # seconds at each but the last
    loops: int = 1  # 0 goes on until it is stopped
    start: TopometricPose | None = None  # the executive fills it in, and the log keeps it

    def upcoming(self, reached: int, most: int) -> tuple[str, ...]:
        end = min(reached + most, self.loops * len(self.goals)) if self.loops else reached + most
        return tuple(self.goals[number % len(self.goals)] for number in range(reached, end))


class Progress(NamedTuple):
    errand: Errand
    reached: int  # places so far, over all loops
    failure: str  # why it gave up
