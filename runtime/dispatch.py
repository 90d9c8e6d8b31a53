"""The one table from a request to the part that carries it out."""

from collections.abc import Callable
from contextlib import suppress

from runtime.core.events import event
from runtime.core.geometry import Pose2
from runtime.errors import InputError, Refused
from runtime.map.queries import Mark
from runtime.map.topometric import TopometricPose
from runtime.mapping.site_mapper import no_teach_pass
from runtime.mapping.teacher import Teacher
from runtime.mission.held_keys import HeldKeys
from runtime.mission.request import Action, Request
from runtime.mission.settings import MissionSettings
from runtime.parts import Blueprint, Parts
from runtime.safety.supervisor import Supervisor

Result = int | Teacher | Mark | None
"""A new mission's id, a new teach pass's teacher, or a new place."""

_BUSY = "the robot is driving or being taught: stop it first"


class Dispatcher:
    def __init__(self, supervisor: Supervisor, blueprint: Blueprint) -> None:
        self.keys = HeldKeys(MissionSettings.dead_man_time)
        self._supervisor = supervisor
        self._blueprint = blueprint
        self._handlers: dict[Action, Callable[[Request, Parts], Result]] = {
            "follow": self._follow,
            "go": self._go,
            "teach": self._teach,
            "drive": self._drive,
            "finish": self._finish,
            "place": self._place,
            "answer": self._answer,
            "pause": self._pause,
            "resume": lambda _, parts: parts.executive.resume(),
        }

    def apply(self, request: Request, parts: Parts | None) -> Result:
        """Raises `Refused`, or `InputError` for a route beyond the limits, and the robot then goes on as it was."""
        if self._blueprint.has_gaze and (
            request.leg or request.dock_goal or request.action in ("teach", "go", "place")
        ):
            raise Refused("teaching, repeating, docking and places need a still head: set head.gaze = false")
        if request.action == "reset":
            self._supervisor.reset()
        elif request.action not in self._handlers:
            self._stop(request.action, parts)
        elif parts:
            return self._handlers[request.action](request, parts)
        else:
            raise Refused(f"the camera has sent no image yet, so there is nothing to {request.action}: check it")
        return None

    def lock_out(self, request: Request) -> None:
        """For a `drive` that a stop has overtaken: its key was held at the stop."""
        with suppress(Refused):
            self.keys.note(request.client, request.speeds)
        self.keys.lock()

    def is_busy(self, parts: Parts) -> bool:
        return bool(self._supervisor.state == "driving" or parts.mapper.teacher)

    def _stop(self, action: Action, parts: Parts | None) -> None:
        """It needs no part, so it works whatever else has failed."""
        self.keys.lock()
        if action != "brake":
            self._supervisor.disarm()
        if action in ("halt", "shutdown"):
            self._supervisor.trip(event("halted" if action == "halt" else "shutdown"))
        if parts:
            parts.executive.end(
                "stopped", "the service was shut down" if action == "shutdown" else "stopped on request"
            )

    def _follow(self, request: Request, parts: Parts) -> int:
        if request.route is None:
            raise InputError("follow needs a route")
        self._supervisor.check_ready()
        active = parts.executive.active
        if (active and active.kind in ("go", "hand")) or (self.is_busy(parts) and (request.leg or request.dock_goal)):
            raise Refused(_BUSY)
        request.route.check(self._blueprint.settings.limits)
        self._supervisor.arm()
        return parts.executive.follow(request)

    def _go(self, request: Request, parts: Parts) -> int:
        if request.errand is None:
            raise InputError("go needs a place")
        self._check_idle(parts)
        if self._blueprint.controller == "wheels":
            raise Refused("the controller 'wheels' cannot recognise a site: set control.controller to uts-full")
        self._supervisor.arm()
        return parts.executive.go(request.errand)

    def _teach(self, _: Request, parts: Parts) -> Teacher:
        self._check_idle(parts)
        parts.executive.forget()
        return parts.mapper.begin_teaching(parts.localiser.pose)

    def _drive(self, request: Request, parts: Parts) -> None:
        self.keys.note(request.client, request.speeds)
        if not parts.mapper.teacher:
            raise no_teach_pass()
        if parts.executive.active and parts.executive.active.kind != "hand":
            raise Refused("the robot is following a route: stop it first")
        self._supervisor.arm()
        parts.executive.drive(*request.speeds)

    def _finish(self, _: Request, parts: Parts) -> None:
        last = parts.executive.mission
        is_midway = last and last.kind != "hand" and last.state != "arrived"
        if end := parts.mapper.finish_teaching("the robot did not reach the end of its route" if is_midway else ""):
            parts.localiser.begin_at(end)
        self._stop("brake", parts)

    def _place(self, _: Request, parts: Parts) -> Mark:
        mark = parts.mapper.mark(parts.localiser.pose)
        if mark.parent_edge.origin is None:
            parts.localiser.begin_at(TopometricPose(mark.parent_edge.identity, 0.0, Pose2()))
        return mark

    def _answer(self, request: Request, parts: Parts) -> None:
        if request.answer:
            parts.workers.deliver(request.answer, request.route)

    def _pause(self, _: Request, parts: Parts) -> None:
        parts.executive.pause()
        self.keys.lock()

    def _check_idle(self, parts: Parts) -> None:
        self._supervisor.check_ready()
        if self.is_busy(parts):
            raise Refused(_BUSY)
