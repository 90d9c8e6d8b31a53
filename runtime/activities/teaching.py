"""Recording a route while the robot is pushed, driven by hand, or follows a trajectory."""

from runtime.activities.activity import Activity, Idle
from runtime.activities.following import Following
from runtime.activities.scripted import Bypassing
from runtime.follower import Follower
from runtime.step import Step
from runtime.taught.teacher import Teacher
from runtime.taught.whereabouts import Pedigree
from runtime.values import StereoFrame


class Teaching:
    """A stop ends the motion, and the lesson goes on."""

    def __init__(self, follower: Follower, pedigree: Pedigree) -> None:
        self.teacher = Teacher(follower.rig, follower.T_base_camera, follower.tracker.landmark_map, pedigree)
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
