"""Recording a route while the robot is pushed, driven by hand, or follows a trajectory."""

from runtime.control.step import Step
from runtime.follower import Follower
from runtime.map.topometric import ParentEdge
from runtime.mapping.teacher import Teacher
from runtime.mission.activity import Activity, Idle
from runtime.mission.following import Following
from runtime.mission.scripted import Bypassing
from runtime.values import StereoFrame


class Teaching:
    """A stop ends the motion, and the lesson goes on."""

    def __init__(self, follower: Follower, parent_edge: ParentEdge) -> None:
        self.teacher = Teacher(follower.rig, follower.T_base_camera, follower.tracker.landmark_map, parent_edge)
        self.motion: Activity = Idle()

    def step(self, step: Step, frame: StereoFrame | None, now: float) -> Step:
        if frame and step.tracks:
            self.teacher.observe(frame, step.tracks)
        step = self.motion.step(step, frame, now)
        if step.state in ("following", "arrived"):
            self.teacher.is_midway = step.state == "following" and isinstance(self.motion, Following | Bypassing)
        return step

    def pause(self) -> None:
        self.motion.pause()

    def resume(self) -> None:
        self.motion.resume()

    def stop(self) -> None:
        self.motion.stop()

    def after_rest(self) -> Activity:
        self.motion = self.motion.after_rest()
        return self
