"""The `vs+` baseline: trajectory servoing on frame-to-frame tracks, with no map to replenish them from."""

from dataclasses import replace

from runtime.control.features import FeatureTrajectory
from runtime.control.law import Observation
from runtime.control.servo import TrajectoryServo
from runtime.core.geometry import Pose2
from runtime.vision.flow import FlowTracker


class FlowServo(TrajectoryServo):
    def __init__(self, trajectory: FeatureTrajectory) -> None:
        super().__init__(trajectory, is_weighted=False, replenishes=False)
        self._flow: FlowTracker | None = None

    def reset(self) -> None:
        super().reset()
        self._flow = None

    def observe(self, observation: Observation) -> Pose2:
        if self._flow:
            observation = replace(observation, tracks=self._flow.track(observation.tracks, observation.image))
        else:
            self._flow = FlowTracker(observation.tracks, observation.image)
        return super().observe(observation)
