"""Where the robot is, on a site that is only a graph of local frames."""

from typing import NamedTuple

from runtime.geometry import Pose2


class Whereabouts(NamedTuple):
    piece: str  # the identity of a taught route or a place
    along: float  # metres from its start; its frame holds only near there
    pose: Pose2  # of the base, in that frame
    blind: float = 0.0  # metres driven since it last recognised something


class Pedigree(NamedTuple):
    """Of a new route or place."""

    identity: str  # it outlasts a change of name
    origin: Whereabouts | None = None  # of its frame, if the robot knew where it was
