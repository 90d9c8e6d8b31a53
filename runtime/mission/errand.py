"""Where the robot is to go."""

from typing import NamedTuple


class Errand(NamedTuple):
    goals: tuple[str, ...]  # the places' identities
    names: tuple[str, ...]
    wait: float = 0.0  # seconds at each but the last
    loops: int = 1  # 0 goes on until it is stopped

    def upcoming(self, reached: int, most: int) -> tuple[str, ...]:
        end = min(reached + most, self.loops * len(self.goals)) if self.loops else reached + most
        return tuple(self.goals[number % len(self.goals)] for number in range(reached, end))

    def next_name(self, reached: int) -> str | None:
        return self.names[reached % len(self.names)] if self.upcoming(reached, 1) else None
