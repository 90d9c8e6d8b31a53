import pytest

from tests.scenes import drive

FAST = {"limits": {"cruise_speed": 0.5}}


def test_a_box_slows_the_robot_holds_it_and_lets_it_go():
    ticks = []
    trial, metrics = drive([(2.2, 0)], ticks.append, follower=FAST, parcel=(4.0, 4.5), camera={"noise": 0.06})
    held = next(index for index, tick in enumerate(ticks) if tick.event)
    assert ticks[held].event.name == "obstacle"
    assert ticks[held - 1].v < 0.25
    assert (trial.state, metrics["clearance"] > 0.2, metrics["te"] < 0.02) == ("arrived", True, True)


def test_the_same_box_is_hit_with_the_guard_off():
    assert drive([(1.2, 0)], follower=FAST | {"stop_for_obstacles": False}, parcel=(2.5, 9))[1]["clearance"] < 0


@pytest.mark.parametrize("noise", [0.008, 0.06])
def test_a_person_who_crosses_close_by_is_not_hit_and_does_not_drag_the_pose(noise):
    trial, metrics = drive([(2.4, 0)], follower=FAST, crossing=(3.5, 2.6), camera={"noise": noise})
    assert (trial.state, metrics["held"] > 0.5, metrics["clearance"] > 0.1) == ("arrived", True, True)
    assert metrics["te"] < 0.02
