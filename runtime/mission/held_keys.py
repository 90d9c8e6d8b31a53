"""After a stop, nobody drives by hand until every held key has been let go: by a zero, or by silence."""

from runtime.errors import Refused

_LONGEST_STEP = 0.1  # seconds; a loop that stalls hears no keys, which is not the same as their being let go


class HeldKeys:
    def __init__(self, dead_man_time: float) -> None:
        self._dead_man_time = dead_man_time
        self._ages: dict[int, float] = {}  # of each client's last request to move
        self._is_locked = False

    def note(self, client: int, speeds: tuple[float, float]) -> None:
        """Raises `Refused` for a key that is locked out."""
        if not any(speeds):
            self._ages.pop(client, None)
            self._is_locked = self._is_locked and bool(self._ages)
            return
        self._ages[client] = 0.0
        if self._is_locked:
            raise Refused("the robot was stopped while a key was held: let go of it, then drive again")

    def lock(self) -> None:
        self._is_locked = bool(self._ages)

    def advance(self, dt: float) -> None:
        ages = ((client, age + min(dt, _LONGEST_STEP)) for client, age in self._ages.items())
        self._ages = {client: age for client, age in ages if age <= self._dead_man_time}
        self._is_locked = self._is_locked and bool(self._ages)
