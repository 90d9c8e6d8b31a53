"""The states of an errand before and after a leg: come to rest, find itself, plan and settle. See table.py."""

import math

import numpy as np

from runtime.control.order import Course
from runtime.localisation.state import LookAround
from runtime.map.queries import Failure, Leg
from runtime.mission.driving import has_long_been_blind, reason_of, set_off
from runtime.mission.mission import GIVE_UP, Mission, Next, Situation
from runtime.trajectory.legs import Spin
from runtime.trajectory.timing import time_legs
from runtime.trajectory.trajectory import Trajectory

_TURNS = math.tau, -math.tau  # the second tests late guesses against the whole horizon, and from other angles


def drop_course(mission: Mission, _: Situation) -> Next:
    """The tracker may then begin a new map."""
    mission.set_course(None)
    return None


def come_to_rest(mission: Mission, now: Situation) -> Next:
    mission.reason = now.odometry.blindness.message if now.odometry.blindness else ""
    if any(now.odometry.command) or not now.odometry.seen:
        return None
    return "localising" if mission.is_lost or not now.localisation.pose else "planning"


def begin_search(mission: Mission, now: Situation) -> Next:
    mission.approach.searches += 1
    if mission.approach.searches > now.settings.most_searches:
        mission.reason = "the robot keeps losing its way here: teach this part again"
        return GIVE_UP
    mission.task = LookAround(mission.goals(1)[0], mission.is_lost)
    mission.set_course(None)
    mission.is_lost = False
    mission.turns = 0
    return None


def look_around(mission: Mission, now: Situation) -> Next:
    """First from where it stands, then through a whole turn on the spot, and last through a turn back."""
    if now.localisation.is_found:
        mission.approach.is_found = True
        return "stopping"
    if now.odometry.is_displaced or has_long_been_blind(now):
        return "stopping"
    if now.localisation.is_searching or now.control.is_active or not now.odometry.seen:
        return None
    if mission.turns == len(_TURNS):
        mission.reason = mission.reason or now.localisation.why_unsure
        return GIVE_UP
    spin = Spin(np.zeros(2), 0.0, _TURNS[mission.turns])
    mission.set_course(Course(Trajectory(time_legs([spin], now.settings.limits))))
    mission.turns += 1
    return None


def take_leg(mission: Mission, now: Situation) -> Next:
    if not now.localisation.pose:
        return "stopping"
    if not (reply := now.workers.take(mission.ticket)):
        return None
    if not set_off(mission, reply):
        mission.reason = reason_of(reply)
        may_search = isinstance(reply.content, Failure) and reply.content.is_lost and not mission.approach.is_found
        return "localising" if may_search else GIVE_UP
    if isinstance(reply.content, Leg) and not mission.approach.settlings and _may_be_there(reply.content, now):
        mission.set_course(None)
        return "settling"
    return "driving"


def settle(mission: Mission, now: Situation) -> Next:
    """Stand until the map keyframes have told where it is. If that is off the place, the next leg mends it."""
    on_leg = now.localisation.on_leg
    approach = mission.approach
    if not on_leg:
        return GIVE_UP
    if mission.seconds < (now.settings.settling_time if on_leg.is_confirmed else now.settings.confirming_time):
        return None
    if on_leg.leg.ending != "place":
        return "stopping"
    # A place may have nothing to know it by. The search then fails, and odometry's word stands.
    if on_leg.unmatched > now.settings.unmatched_at_place and not approach.has_looked_around:
        approach.has_looked_around = True
        return "confirming"
    approach.settlings += 1
    if not on_leg.is_on_the_place and approach.settlings <= now.settings.most_settlings:
        return GIVE_UP
    mission.note_arrival()
    mission.stalled = 0.0
    if not mission.goals(1):
        return "arrived"
    return "waiting" if mission.errand and mission.errand.wait else "stopping"


def _may_be_there(leg: Leg, now: Situation) -> bool:
    """It then looks before it moves, since a step of millimetres aside takes two turns on the spot."""
    return (
        leg.ending == "place"
        and not leg.passes
        and max(leg.metres[-1], math.hypot(*leg.place)) < now.settings.nearly_there
    )
