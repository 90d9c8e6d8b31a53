"""The filter's own rules, on matches that are made up."""

import numpy as np
import pytest

from hal.sim.camera import D435, DEFAULT_MOUNT
from runtime.core.geometry import Pose2
from runtime.localisation.leg_filter import LegFilter
from runtime.localisation.matcher import KeyframeMatcher
from runtime.localisation.registration import Registration
from runtime.map.keyframes import MapKeyframe
from runtime.map.queries import Leg, PathKeyframe
from runtime.map.topometric import TopometricPose

IMAGE = np.zeros((480, 640), np.uint8)


def fix_at(x, evidence, upright, y=0.0):
    return Registration(Pose2(x, y), 5e-5 * np.eye(3), 0.3, evidence, upright)


def on_a_leg(xs, posts=(("hall", 0.0, 0.02),), ending="more", deviation=0.0):
    points, count = np.column_stack([xs, np.zeros(len(xs))]), len(xs)
    metres = np.append(0, np.cumsum(np.abs(np.diff(xs))))
    posts = tuple(
        PathKeyframe(MapKeyframe(Pose2(post[1]), DEFAULT_MOUNT, b"", np.zeros(0), deviation), *post) for post in posts
    )
    rows = np.zeros(count, int), metres, np.zeros((count, 3)), np.zeros(count, bool)
    leg, localiser = Leg(points, metres, ("hall",), *rows, posts, (), ending), LegFilter(D435)
    localiser.take(leg, Pose2(), TopometricPose("hall", 0.0, Pose2()))
    return leg, localiser


@pytest.mark.parametrize(
    ("xs", "end"),
    [([-0.45, 0.0, -0.5, -0.45, 0.0] * 4, 0.0), ([-0.45, -0.2, -0.6, 0.3] * 4, 0.0), ([-0.45] * 6, -0.45)],
)
def test_a_leap_is_believed_only_if_the_matches_keep_to_it(xs, end, monkeypatch):
    (leg, localiser), poses = on_a_leg(np.arange(0, 3, 0.1)), iter(xs)
    monkeypatch.setattr(KeyframeMatcher, "around", lambda *_: fix_at(next(poses), 80, 30))
    for index in range(3 * len(xs)):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
        assert abs(localiser.pose.x) < 0.01 or (end and index > 9)
    assert localiser.pose.x == pytest.approx(end, abs=0.01)


@pytest.mark.parametrize(("slack", "end"), [(0.22, 0.3), (0.02, 0.0)])
def test_a_loose_junction_counts_until_something_past_it_is_recognised(slack, end, monkeypatch):
    leg, localiser = on_a_leg(np.arange(0, 3, 0.1), [("hall", 0.0, 0.02), ("side", 0.5, slack), ("desk", 2.5, 0.02)])
    faint = fix_at(2.5, 20, 7, y=0.3)
    for search in ("around", "elsewhere"):
        monkeypatch.setattr(KeyframeMatcher, search, lambda *_: faint)
    localiser.advance(leg, Pose2(2.5), False)
    for _ in range(6):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
    assert localiser.pose.y == pytest.approx(end, abs=0.02)


@pytest.mark.parametrize(
    ("slack", "upright", "deviation", "end"),
    [
        (0.25, 50, 0.01, 0.44),
        (0.25, 15, 0.01, 0.0),  # only the shadows on the ceiling fit there
        (0.02, 50, 0.01, 0.0),  # it has not been blind, so the look is the likelier to be wrong
        (0.02, 50, 0.0, 0.44),
    ],
)
def test_a_learned_look_moves_the_pose_far_only_with_good_cause(slack, upright, deviation, end, monkeypatch):
    leg, localiser = on_a_leg(np.arange(0, 3, 0.1), [("side", 0.0, slack)], deviation=deviation)
    for search in ("around", "elsewhere"):
        monkeypatch.setattr(KeyframeMatcher, search, lambda *_: fix_at(0.44, 100, upright))
    for _ in range(30):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
    assert localiser.pose.x == pytest.approx(end, abs=0.02)


@pytest.mark.parametrize(("upright", "end"), [(3, 0.0), (30, 0.03)])
def test_shadows_alone_do_not_even_nudge_it(upright, end, monkeypatch):
    leg, localiser = on_a_leg(np.arange(0, 3, 0.1), deviation=0.01)
    monkeypatch.setattr(KeyframeMatcher, "around", lambda *_: fix_at(0.03, 90, upright))
    for _ in range(30):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
    assert localiser.pose.x == pytest.approx(end, abs=0.003)


def test_its_point_on_the_leg_gets_past_a_hook_but_not_past_a_dead_end():
    leg, localiser = on_a_leg(np.concatenate([np.arange(0, 1, 0.1), np.arange(1, 0.6, -0.1), np.arange(0.6, 4, 0.1)]))
    for _ in range(100):
        localiser.advance(leg, Pose2(0.03), False)
    assert leg.points[localiser.cursor, 0] == pytest.approx(3.0, abs=0.06)

    leg, localiser = on_a_leg(np.concatenate([np.arange(0, 3, 0.1), np.arange(3.01, 0, -0.1)]))
    for _ in range(50):
        localiser.advance(leg, Pose2(0.04), False)
    assert leg.metres[localiser.cursor] == pytest.approx(2.0, abs=0.06)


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
    leg, localiser = on_a_leg(np.arange(0, 0.3, 0.1), ending="place")
    expected, rival = fix_at(*around), elsewhere and fix_at(*elsewhere)
    monkeypatch.setattr(KeyframeMatcher, "around", lambda _, __, guess, ___: rival if guess.x > 0.5 else expected)
    monkeypatch.setattr(KeyframeMatcher, "elsewhere", lambda *_: rival)
    for _ in range(60):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
    assert localiser.pose.x == pytest.approx(end, abs=0.01)
