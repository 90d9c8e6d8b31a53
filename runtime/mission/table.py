"""Every state of a mission: what it does on entry and in each step, its deadline, and its one way to fail."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from runtime.mission import driving, errands
from runtime.mission.mission import Mission, Next, Situation, State
from runtime.mission.settings import MissionSettings

_NO_ANSWER = "the site gave no answer: see journalctl -u trajservo"
_NO_HEADWAY = "the robot makes no headway: check its way"
_NO_REST = "the robot does not come to rest: check its base"
_NO_WAY = "the way is blocked: clear it"


class Row(NamedTuple):
    step: Callable[[Mission, Situation], Next]
    deadline: float  # seconds; a pause stops the clock
    on_failure: State  # where it goes when its step gives up, or at the deadline
    overdue: str = ""  # the reason at the deadline, unless the step has noted a better one
    enter: Callable[[Mission, Situation], Next] = lambda *_: None
    event: str = "planning"  # what an errand reports while it stands


@lru_cache(maxsize=4)
def state_table(s: MissionSettings, wait: float) -> dict[State, Row]:
    """`wait` is the errand's, at each place."""
    return {
        # Any mission
        "by hand": Row(driving.by_hand, s.dead_man_time, "stopped"),
        "driving": Row(driving.drive, s.patience + s.crawling_time, "failed", _NO_HEADWAY),
        # Getting past something
        "yielding": Row(driving.wait_for_the_way, s.yield_time, "detouring", enter=driving.note_obstacle),
        "detouring": Row(driving.take_detour, s.answer_time, "rerouting", _NO_ANSWER, driving.ask_for_detour),
        "rerouting": Row(driving.take_other_way, s.answer_time, "blocked", _NO_ANSWER, driving.ask_for_other_way),
        "blocked": Row(driving.wait_for_the_way, s.patience, "failed", _NO_WAY, driving.note_blockage),
        # An errand
        "stopping": Row(errands.come_to_rest, s.patience + s.braking_time, "failed", _NO_REST, errands.drop_course),
        "localising": Row(errands.look_around, s.search_time, "failed", _NO_ANSWER, errands.begin_search, "finding"),
        "planning": Row(errands.take_leg, s.answer_time, "failed", _NO_ANSWER, driving.ask_for_leg),
        "extending": Row(driving.take_next_leg, s.answer_time, "driving", enter=driving.ask_for_leg),
        "settling": Row(errands.settle, 2 * s.confirming_time, "stopping", event="finding"),
        "confirming": Row(errands.look_around, s.search_time, "stopping", enter=errands.begin_search, event="finding"),
        "waiting": Row(lambda *_: None, wait, "stopping", event="waiting"),
    }
