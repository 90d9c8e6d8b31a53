"""The states in which the robot drives, or gets past what is in its way. See table.py."""

import math

from runtime.control.order import Course
from runtime.core.events import event
from runtime.core.geometry import Pose2
from runtime.localisation.state import FollowLeg, OnLeg
from runtime.map.queries import Bypass, Detour, Failure, Leg, Plan
from runtime.map.workers import Reply
from runtime.mission.mission import GIVE_UP, Mission, Next, Situation

_IN_THE_WAY = ("obstacle", "unseen_detour", "blocked")
_BLIND = ("vision_lost", "uncertain", "unseen_floor")
_OFF_COURSE = ("stray", "missed_goal")
_HEADWAY = 1.0  # seconds of the course
_GOALS_AHEAD = 12  # places that one leg may pass


def by_hand(mission: Mission, now: Situation) -> Next:
    if now.odometry.tracks and now.odometry.tracks.lost:
        mission.event = event("vision_lost", cause=now.odometry.tracks.reason)
        return GIVE_UP
    return None


def drive(mission: Mission, now: Situation) -> Next:
    if now.control.route_time > mission.headway + _HEADWAY:
        mission.headway = now.control.route_time
        mission.seconds = mission.stalled = 0.0
        mission.detours *= now.control.is_on_detour
    on_leg = now.localisation.on_leg
    while on_leg and mission.passed < len(on_leg.leg.passes) and on_leg.metres >= on_leg.leg.passes[mission.passed]:
        mission.passed += 1
        mission.note_arrival()
    if interruption := _interruption(mission, now):
        return interruption
    if mission.may_detour and _is_in_the_way(now):
        return "yielding"
    if mission.may_extend and on_leg and _is_time_to_extend(mission, on_leg, now):
        mission.may_extend = False
        return "extending"
    return None


def ask_for_leg(mission: Mission, now: Situation, also_blocked: bool = False) -> Next:
    if not (mission.errand and now.localisation.pose):
        return "stopping"
    blocked = mission.approach.blocked + ((mission.obstacle,) if also_blocked and mission.obstacle else ())
    plan = Plan(now.rig, now.localisation.pose, mission.goals(_GOALS_AHEAD), mission.errand.wait > 0, blocked)
    mission.ticket = now.workers.ask(plan)
    mission.asked_at = now.odometry.pose
    return None


def set_off(mission: Mission, reply: Reply) -> bool:
    """On the leg in this reply. Gives whether it holds one."""
    if not (isinstance(reply.content, Leg) and reply.route):
        return False
    mission.task = FollowLeg(reply.content, mission.asked_at)
    mission.set_course(Course(reply.route))
    mission.passed = 0
    mission.may_extend = reply.content.ending == "more"
    return True


def take_next_leg(mission: Mission, now: Situation) -> Next:
    """The robot drives on along its present leg meanwhile."""
    if interruption := _interruption(mission, now):
        return interruption
    if reply := now.workers.take(mission.ticket):
        return "driving" if set_off(mission, reply) else GIVE_UP
    return None


def note_obstacle(mission: Mission, now: Situation) -> Next:
    """Where the way is blocked, as seen before the first detour."""
    if not mission.detours and (on_leg := now.localisation.on_leg):
        leg = on_leg.leg
        ahead = on_leg.metres + min(now.control.gap + now.settings.robot_radius, now.settings.farthest_obstacle)
        point = min(int(leg.metres.searchsorted(ahead)), len(leg.metres) - 1)
        mission.obstacle = leg.topometric(point, Pose2(*leg.points[point].tolist()))
    return None


def wait_for_the_way(mission: Mission, now: Situation) -> Next:
    return _interruption(mission, now) or (None if _is_in_the_way(now) else "driving")


def ask_for_detour(mission: Mission, now: Situation) -> Next:
    mission.detours += 1
    if mission.detours > now.settings.most_detours:
        mission.reason = "each way round it was blocked too"
        return GIVE_UP
    route = now.control.route
    rest = route.samples[min(route.t.searchsorted(now.control.route_time), len(route.t) - 1) :]
    mission.ticket = now.workers.ask(Detour(rest, now.control.pose, *now.surroundings.grid.picture()))
    return None


def take_detour(mission: Mission, now: Situation) -> Next:
    if (leaving := wait_for_the_way(mission, now)) or not (reply := now.workers.take(mission.ticket)):
        return leaving
    if isinstance(reply.content, Bypass) and reply.route:
        mission.set_course(Course(reply.route, reply.content.rejoins_at))
        return "driving"
    mission.reason = reason_of(reply)
    return GIVE_UP


def ask_for_other_way(mission: Mission, now: Situation) -> Next:
    return ask_for_leg(mission, now, also_blocked=True) if mission.errand and mission.obstacle else GIVE_UP


def take_other_way(mission: Mission, now: Situation) -> Next:
    if (leaving := wait_for_the_way(mission, now)) or not (reply := now.workers.take(mission.ticket)):
        return leaving
    if mission.obstacle and set_off(mission, reply):
        mission.approach.blocked += (mission.obstacle,)
        mission.detours = 0
        return "driving"
    mission.reason += ", and no other way leads there"
    return GIVE_UP


def note_blockage(mission: Mission, _: Situation) -> Next:
    mission.event = event("blocked", cause=mission.reason)
    mission.reason = mission.event.message
    return None


def reason_of(reply: Reply) -> str:
    return reply.content.reason if isinstance(reply.content, Failure) else "the site's answer does not fit the question"


def has_long_been_blind(now: Situation) -> bool:
    return bool(
        now.control.event and now.control.event.name in _BLIND and now.control.held_for > now.settings.blind_time
    )


def _interruption(mission: Mission, now: Situation) -> Next:
    """What ends any state that has a course. Only an errand can go on from there."""
    control = now.control
    if failure := now.localisation.failure:
        mission.event = failure
        mission.reason = failure.message
        return "failed"
    if not mission.errand:
        return None
    cause = control.event.name if control.event else ""
    if control.state == "fault" and control.event and cause not in _OFF_COURSE:
        mission.reason = control.event.message
        return "failed"
    if control.state == "fault" or has_long_been_blind(now) or not now.localisation.on_leg:
        # Where the view is bare, a turn on the spot shows it the floor, and where it is.
        mission.is_lost = cause != "vision_lost"
        return "stopping"
    if control.state == "arrived":
        return "stopping" if now.localisation.on_leg.leg.ending == "more" else "settling"
    return None


def _is_in_the_way(now: Situation) -> bool:
    return bool(now.control.event and now.control.event.name in _IN_THE_WAY)


def _is_time_to_extend(mission: Mission, on_leg: OnLeg, now: Situation) -> bool:
    settings = now.settings
    next_goal = min(on_leg.leg.passes[mission.passed :], default=math.inf) - on_leg.metres
    v, omega = now.odometry.command
    is_cruising = v > settings.cruising_speed and abs(omega) < settings.cruising_turn_rate
    is_near_the_end = on_leg.leg.metres[-1] - on_leg.metres < settings.ask_ahead
    return is_cruising and is_near_the_end and next_goal > settings.clear_of_goals and not now.control.is_on_detour
