"""Where the robot is, on a site that is only a graph of local frames."""

from typing import NamedTuple

from runtime.core.geometry import Pose2


class TopometricPose(NamedTuple):
    route: str  # the identity of a taught route or a place
    along: float  # metres from its start; its frame holds only near there
    pose: Pose2  # of the base, in that frame
    dead_reckoned: float = 0.0  # metres driven since it last recognised something

    def moved(self, motion: Pose2, distance: float) -> "TopometricPose":
        return self._replace(pose=self.pose @ motion, dead_reckoned=self.dead_reckoned + distance)


class ParentEdge(NamedTuple):
    """Of a new route or place."""

    identity: str  # it outlasts a change of name
    origin: TopometricPose | None = None  # of its frame, if the robot knew where it was
