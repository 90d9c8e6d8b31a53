"""The filter's own rules, on matches that are made up."""

import numpy as np
import pytest

from hal.sim.camera import D435
from runtime.core.geometry import Pose2
from runtime.localisation.leg_filter import LegFilter
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.registration import Registration
from runtime.map.topometric import TopometricPose
from runtime.odometry.load import Budget
from tests.runtime.made_up import odometry, straight_leg


def found_at(x, evidence, upright, y=0.0):
    return Registration(Pose2(x, y), 5e-5 * np.eye(3), 0.3, evidence, upright)


def on_a_leg(*arguments, **options):
    leg_filter = LegFilter(D435, leg := straight_leg(*arguments, **options), TopometricPose("hall", 0.0, Pose2()))
    leg_filter.take(leg, Pose2())
    return leg_filter


def step(leg_filter, forward=0.0, dt=1 / 15, budget=None):
    leg_filter.predict(state := odometry(Pose2(forward), dt))
    return leg_filter.update(state, budget or Budget())


@pytest.mark.parametrize(
    ("xs", "end"),
    [([-0.45, 0.0, -0.5, -0.45, 0.0] * 4, 0.0), ([-0.45, -0.2, -0.6, 0.3] * 4, 0.0), ([-0.45] * 6, -0.45)],
)
def test_a_leap_is_believed_only_if_the_matches_keep_to_it(xs, end, monkeypatch):
    leg_filter = on_a_leg(np.arange(0, 3, 0.1))
    poses = iter(xs)
    monkeypatch.setattr(KeyframeMatcher, "around", lambda *_: found_at(next(poses), 80, 30))
    for index in range(3 * len(xs)):
        on_leg = step(leg_filter)
        assert abs(on_leg.pose.x) < 0.01 or (end and index > 8)
    assert on_leg.pose.x == pytest.approx(end, abs=0.01)


@pytest.mark.parametrize(("edge_sigma", "end"), [(0.22, 0.3), (0.02, 0.0)])
def test_a_loose_edge_counts_until_something_past_it_is_recognised(edge_sigma, end, monkeypatch):
    leg_filter = on_a_leg(np.arange(0, 3, 0.1), [("hall", 0.0, 0.02), ("side", 0.5, edge_sigma), ("desk", 2.5, 0.02)])
    faint = found_at(2.5, 20, 7, y=0.3)
    for search in ("around", "elsewhere"):
        monkeypatch.setattr(KeyframeMatcher, search, lambda *_: faint)
    leg_filter.predict(odometry(Pose2(2.5)))
    for _ in range(6):
        on_leg = step(leg_filter)
    assert on_leg.pose.y == pytest.approx(end, abs=0.02)


@pytest.mark.parametrize(
    ("edge_sigma", "upright", "sigma", "end"),
    [
        (0.25, 50, 0.01, 0.44),
        (0.25, 15, 0.01, 0.0),  # only the shadows on the ceiling fit there
        (0.02, 50, 0.01, 0.0),  # it has not been blind, so the keyframe is the likelier to be wrong
        (0.02, 50, 0.0, 0.44),
    ],
)
def test_a_learned_keyframe_moves_the_pose_far_only_with_good_cause(edge_sigma, upright, sigma, end, monkeypatch):
    leg_filter = on_a_leg(np.arange(0, 3, 0.1), [("side", 0.0, edge_sigma)], sigma=sigma)
    for search in ("around", "elsewhere"):
        monkeypatch.setattr(KeyframeMatcher, search, lambda *_: found_at(0.44, 100, upright))
    for _ in range(30):
        on_leg = step(leg_filter)
    assert on_leg.pose.x == pytest.approx(end, abs=0.02)


@pytest.mark.parametrize(("upright", "end"), [(3, 0.0), (30, 0.03)])
def test_shadows_alone_do_not_even_nudge_it(upright, end, monkeypatch):
    leg_filter = on_a_leg(np.arange(0, 3, 0.1), sigma=0.01)
    monkeypatch.setattr(KeyframeMatcher, "around", lambda *_: found_at(0.03, 90, upright))
    for _ in range(30):
        on_leg = step(leg_filter)
    assert on_leg.pose.x == pytest.approx(end, abs=0.003)


def test_its_point_on_the_leg_gets_past_a_hook_but_not_past_a_dead_end():
    leg_filter = on_a_leg(np.concatenate([np.arange(0, 1, 0.1), np.arange(1, 0.6, -0.1), np.arange(0.6, 4, 0.1)]))
    for _ in range(100):
        leg_filter.predict(odometry(Pose2(0.03)))
    assert leg_filter.topometric_pose.pose.x == pytest.approx(3.0)
    assert leg_filter.topometric_pose.along - 0.8 == pytest.approx(3.0, abs=0.06)

    leg_filter = on_a_leg(np.concatenate([np.arange(0, 3, 0.1), np.arange(3.01, 0, -0.1)]))
    for _ in range(50):
        leg_filter.predict(odometry(Pose2(0.04)))
    assert leg_filter.topometric_pose.along == pytest.approx(2.0, abs=0.06)


@pytest.mark.parametrize(
    ("around", "elsewhere", "end"),
    [
        ((0.0, 30, 12), (0.17, 38, 15), 0.0),  # chance, among the many poses of a wide search
        ((0.0, 30, 12), (0.21, 100, 0), 0.0),  # the shadows on the ceiling have moved
        ((-0.03, 8, 4), None, 0.0),  # too faint to outvote the route
        ((-0.03, 90, -4), None, 0.0),
        ((0.0, 12, 3), (0.65, 60, 25), 0.65),
    ],
)
def test_at_a_place_the_pose_goes_to_what_upright_things_clearly_favour(around, elsewhere, end, monkeypatch):
    leg_filter = on_a_leg(np.arange(0, 0.3, 0.1), ending="place")
    expected, rival = found_at(*around), elsewhere and found_at(*elsewhere)
    monkeypatch.setattr(KeyframeMatcher, "around", lambda _, __, guess, ___: rival if guess.x > 0.5 else expected)
    monkeypatch.setattr(KeyframeMatcher, "elsewhere", lambda *_: rival)
    for _ in range(60):
        on_leg = step(leg_filter)
    assert on_leg.pose.x == pytest.approx(end, abs=0.01)


@pytest.mark.parametrize(
    ("rate", "budget", "matches", "searches"),
    [(15, Budget(), 20, 5), (30, Budget(), 20, 5), (60, Budget(), 20, 5), (30, Budget(2.0, may_search=False), 10, 0)],
)
def test_it_matches_by_the_clock_whatever_the_frame_rate_and_less_on_a_slow_computer(
    rate, budget, matches, searches, monkeypatch
):
    leg_filter = on_a_leg(np.arange(0, 0.3, 0.1), ending="place")
    calls = []
    monkeypatch.setattr(KeyframeMatcher, "around", lambda *_: calls.append("match") or found_at(0.0, 30, 12))
    monkeypatch.setattr(KeyframeMatcher, "elsewhere", lambda *_: calls.append("search"))
    for _ in range(4 * rate):
        step(leg_filter, dt=1 / rate, budget=budget)
    assert (calls.count("match"), calls.count("search")) == (matches, searches)
