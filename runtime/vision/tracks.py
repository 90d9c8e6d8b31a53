"""What the tracker tells about one frame."""

from dataclasses import dataclass

from runtime.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Tracks:
    """The arrays with a row for each landmark are views, valid until the tracker's next call."""

    t: float
    T_world_camera: Floats  # the world is the first camera frame; only a guess while lost
    ids: Ints  # (n,) never reused for another landmark
    pixels: Floats  # (n, 2) in the left image
    pixel_covariances: Floats  # (n, 2, 2)
    points: Floats  # (n, 3) in the world
    point_covariances: Floats  # (n, 3, 3)
    reason: str = ""  # why it is lost; empty while tracking
    restarts: int = 0  # how often it gave up on the map and went on from a guessed pose
    is_reckoned: bool = False  # too few landmarks fix the pose, so it comes mostly from the wheels
    leans_on_wheels: bool = False  # the pose holds more than these landmarks alone could tell
    uncertainty: float = 0.0  # metres; the sigma that dead reckoning has added of late

    @property
    def lost(self) -> bool:
        return bool(self.reason)
