"""What control makes of one frame."""

from dataclasses import dataclass
from typing import Literal

from runtime.core.arrays import Floats
from runtime.core.events import Event
from runtime.core.geometry import Pose2
from runtime.vision.tracks import Tracks

State = Literal["idle", "following", "holding", "arrived", "fault"]


@dataclass(frozen=True, eq=False)
class Step:
    """The arrays, and those of `tracks`, are views that are valid until the next step."""

    v: float
    omega: float
    state: State
    reason: str
    event: Event | None  # the reason, with its name in the safety table
    route_time: float  # at the frame's exposure; it stands still during a hold
    pose: Pose2  # the estimate at that moment, in the route's frame
    tracks: Tracks | None
    pixels: Floats  # (n, 2) of the features it steers by
    desired_pixels: Floats  # (n, 2)
    replenishments: int
    T_base_camera: Floats  # at the exposure
    warnings: tuple[Event, ...] = ()
