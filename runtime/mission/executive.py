"""The one owner of what the robot is doing. Every request goes through its table."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

from runtime.control.step import Step
from runtime.core.events import event
from runtime.devices import Camera
from runtime.errors import InputError, Refused
from runtime.follower import Follower
from runtime.mapping.teacher import Teacher
from runtime.mission.activity import Activity, Idle
from runtime.mission.errand import Progress
from runtime.mission.following import Following
from runtime.mission.going import Going
from runtime.mission.hand_driving import HandDriving, HeldKeys
from runtime.mission.orientation import Orientation
from runtime.mission.request import STARTS, Action, Request
from runtime.mission.scripted import Bypassing, Outbox, Scripted
from runtime.mission.teaching import Teaching
from runtime.odometry.running_pose import RunningPose
from runtime.safety.supervisor import Supervisor
from runtime.trajectory.trajectory import Trajectory
from runtime.values import Odometry, StereoFrame, StereoRig, rig_difference
from runtime.vision.calibration import Learned

_BUSY = "the robot is driving or being taught: stop it first"
_MOST_QUESTIONS = 64  # that wait to be collected; in a replay nobody does
_TICKETS = 10**9  # for each run, so that a late answer to one is never taken by the next


class Executive:
    """A run that starts from rest gets a new follower, so that its log alone can reproduce it."""

    def __init__(
        self, camera: Camera, make_follower: Callable[[StereoRig], Follower], supervisor: Supervisor, has_gaze: bool
    ) -> None:
        self._camera = camera
        self._make_follower = make_follower
        self._supervisor = supervisor
        self._has_gaze = has_gaze
        self._keys = HeldKeys()
        self._activity: Activity = Idle()
        self.follower: Follower | None = None
        self.remembered: tuple[StereoRig, Learned] | None = None  # from before this process
        self.running_pose = RunningPose()
        self.teacher: Teacher | None = None  # of the newest lesson, until it is taken
        self.questions: Outbox = deque(maxlen=_MOST_QUESTIONS)  # for the site, with their tickets
        self.orientation = Orientation(self.questions)
        self._runs = 0
        self._going: Going | None = None  # if that was the newest run
        self._handlers: dict[Action, Callable[[Request], None]] = {
            "follow": self._follow,
            "teach": self._teach,
            "drive": self._drive,
            "finish": self._finish,
            "go": self._go,
            "place": self._place,
            "answer": self._answer,
            "pause": self._pause,
            "resume": lambda _: self._activity.resume(),
            "brake": self._brake,
            "stop": self._stop,
            "halt": lambda request: self._latch(request, "halted"),
            "shutdown": lambda request: self._latch(request, "shutdown"),
            "reset": lambda _: supervisor.reset(),
        }

    @property
    def taught_length(self) -> float | None:
        return self._activity.teacher.length if isinstance(self._activity, Teaching) else None

    @property
    def progress(self) -> Progress | None:
        return self._going.progress if self._going else None

    @property
    def own_route(self) -> Trajectory | None:
        return self.follower.route if self.follower and isinstance(self._motion, Scripted) else None

    @property
    def learned(self) -> tuple[StereoRig, Learned] | None:
        return (self.follower.rig, self.follower.tracker.calibration.learned) if self.follower else self.remembered

    def apply(self, request: Request) -> Request:
        """Gives it as carried out. Raises `Refused`, or `InputError` for a route beyond the limits, and the activity
        then goes on as it was."""
        if self._has_gaze and (request.fix or request.dock_goal or request.action in ("teach", "go", "place")):
            raise Refused("teaching, repeating, docking and places need a still head: set head.gaze = false")
        if request.action in STARTS and request.learned is None:
            self._supervisor.check_ready()
            self._runs += 1
            errand = request.errand and request.errand._replace(start=self.orientation.bearings.whereabouts)
            learned = self._learned_of(self._camera.rig)
            request = request._replace(learned=learned, errand=errand, first_ticket=self._runs * _TICKETS)
        self._handlers[request.action](request)
        if request.action in STARTS:
            self._going = self._activity if isinstance(self._activity, Going) else None
        return request

    def take_teacher(self) -> Teacher | None:
        """It holds all of a lesson's images, which must not outlive the saving."""
        teacher = self.teacher
        self.teacher = None
        return teacher

    def lock_out(self, request: Request) -> None:
        """For a `drive` that a stop has overtaken: its key was held at the stop."""
        with suppress(Refused):
            self._keys.note(request.client, request.speeds)
        self._keys.lock()

    def meet(self, rig: StereoRig) -> None:
        """For a camera that has given a frame."""
        if self.follower is None or self.follower.rig != rig:
            if isinstance(self._activity, Teaching):
                self._activity.teacher.ended = self._activity.teacher.ended or "the camera was changed"
            self.follower = self._new_follower(rig, self._learned_of(rig))

    def step(self, frame: StereoFrame | None, odometry: Odometry | None, now: float) -> Step | None:
        """None until the camera has given a frame."""
        self._keys.advance(now)
        if self.follower is None:
            return None
        step = self.follower.step(frame, odometry, now=now)
        self.running_pose.advance(step, self.follower.tracker, odometry)
        orientation = self.orientation
        tracker = self.follower.tracker
        orientation.bearings.advance(step, tracker, self.running_pose.motion, self.running_pose.rolled)
        orientation.note(tracker, frame, step)
        if isinstance(self._activity, Idle) and not self._has_gaze:
            orientation.note_parking()
            orientation.search_if_unsure(now)
        return self._activity.step(step, frame, now)

    def settle(self, step: Step | None, v: float, omega: float) -> None:
        """Take in what the supervisor made of the step, and what was therefore sent."""
        if self.follower and step and (isinstance(self._motion, HandDriving) or (v, omega) != (step.v, step.omega)):
            self.follower.override(v, omega)
        if self._supervisor.event and self._supervisor.event.name == "wheel_drop":
            self.orientation.bearings.doubt()
        if self._supervisor.state == "fault":
            self._activity.stop()
            self._keys.lock()
        if self._supervisor.state != "driving":
            self._activity = self._activity.after_rest()

    @property
    def _motion(self) -> Activity:
        return self._activity.motion if isinstance(self._activity, Teaching) else self._activity

    def _learned_of(self, rig: StereoRig) -> Learned:
        known = self.learned
        return known[1] if known and not rig_difference(known[0], rig) else Learned()

    def _new_follower(self, rig: StereoRig, learned: Learned | None) -> Follower:
        follower = self._make_follower(rig)
        follower.tracker.calibration.start_from(learned or Learned())
        return follower

    def _set_off(self, motion: Activity) -> None:
        self._supervisor.arm()
        if isinstance(self._activity, Teaching):
            self._activity.motion = motion
        else:
            self._activity = motion

    def _lesson(self) -> tuple[Teaching, Follower]:
        if not (isinstance(self._activity, Teaching) and self.follower):
            raise Refused("the robot is not being taught: start with trajservo teach")
        return self._activity, self.follower

    def _follow(self, request: Request) -> None:
        if request.route is None:
            raise InputError("follow needs a route")
        self._supervisor.check_ready()
        is_busy = not isinstance(self._activity, Idle)
        if (is_busy and (request.fix or request.dock_goal)) or isinstance(self._motion, HandDriving | Going):
            raise Refused(_BUSY)
        follower = self.follower if self.follower and is_busy else self._new_follower(self._camera.rig, request.learned)
        motion = Following(follower, request.route, request)
        self._set_off(Bypassing(follower, self.questions, request.first_ticket) if request.may_detour else motion)
        self.follower = follower

    def _go(self, request: Request) -> None:
        if request.errand is None:
            raise InputError("go needs a place")
        self._supervisor.check_ready()
        if not isinstance(self._activity, Idle):
            raise Refused(_BUSY)
        follower = self._new_follower(self._camera.rig, request.learned)
        bearings = self.orientation.bearings
        if follower.controller == "wheels":
            raise Refused("the controller 'wheels' cannot recognise a site: set control.controller to uts-full")
        bearings.start_run(request.errand.start)
        self._set_off(Going(follower, request.errand, bearings, self.questions, request.first_ticket))
        self.follower = follower

    def _place(self, _: Request) -> None:
        self.orientation.make_mark(self._activity.teacher.whereabouts if isinstance(self._activity, Teaching) else None)

    def _answer(self, request: Request) -> None:
        if request.answer and isinstance(motion := self._motion, Scripted):
            motion.take(request.answer, request.route)
        if request.answer:
            self.orientation.take(request.answer, isinstance(self._activity, Idle))

    def _teach(self, request: Request) -> None:
        self._supervisor.check_ready()
        if not isinstance(self._activity, Idle):
            raise Refused(_BUSY)
        self.follower = self._new_follower(self._camera.rig, request.learned)
        self._activity = teaching = Teaching(self.follower, self.orientation.parent_edge())
        self.teacher = teaching.teacher

    def _drive(self, request: Request) -> None:
        self._keys.note(request.client, request.speeds)
        teaching, follower = self._lesson()
        if isinstance(teaching.motion, Following | Bypassing):
            raise Refused("the robot is following a route: stop it first")
        hand = teaching.motion if isinstance(teaching.motion, HandDriving) else HandDriving(follower.settings.limits)
        self._set_off(hand)
        hand.ask(*request.speeds)

    def _finish(self, request: Request) -> None:
        teaching, _ = self._lesson()
        bearings = self.orientation.bearings
        bearings.whereabouts = teaching.teacher.whereabouts or bearings.whereabouts
        teaching.teacher.close()
        self._activity = teaching.motion
        self._brake(request)

    def _pause(self, _: Request) -> None:
        self._activity.pause()
        self._keys.lock()

    def _brake(self, _: Request) -> None:
        self._activity.stop()
        self._keys.lock()

    def _stop(self, request: Request) -> None:
        self._brake(request)
        self._supervisor.disarm()
        self._activity = self._activity.after_rest()

    def _latch(self, request: Request, name: str) -> None:
        self._stop(request)
        self._supervisor.trip(event(name))
