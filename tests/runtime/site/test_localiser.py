"""The filter's own rules, on matches that are made up."""

import numpy as np
import pytest

from hal.sim.camera import D435, DEFAULT_MOUNT
from runtime.geometry import Pose2
from runtime.site.localiser import Localiser
from runtime.site.matcher import LookMatcher, Match
from runtime.site.questions import Leg, Signpost
from runtime.taught.looks import Look
from runtime.taught.whereabouts import Whereabouts

IMAGE = np.zeros((480, 640), np.uint8)


def on_a_leg(xs, posts=(("hall", 0.0, 0.02),), ending="more"):
    points, count = np.column_stack([xs, np.zeros(len(xs))]), len(xs)
    metres = np.append(0, np.cumsum(np.abs(np.diff(xs))))
    posts = tuple(Signpost(Look(Pose2(post[1]), DEFAULT_MOUNT, b"", np.zeros(0)), *post) for post in posts)
    rows = np.zeros(count, int), metres, np.zeros((count, 3)), np.zeros(count, bool)
    leg, localiser = Leg(points, metres, ("hall",), *rows, posts, (), ending), Localiser(D435)
    localiser.take(leg, Pose2(), Whereabouts("hall", 0.0, Pose2()))
    return leg, localiser


@pytest.mark.parametrize(
    ("xs", "end"),
    [([-0.45, 0.0, -0.5, -0.45, 0.0] * 4, 0.0), ([-0.45, -0.2, -0.6, 0.3] * 4, 0.0), ([-0.45] * 6, -0.45)],
)
def test_a_leap_is_believed_only_if_the_matches_keep_to_it(xs, end, monkeypatch):
    (leg, localiser), poses = on_a_leg(np.arange(0, 3, 0.1)), iter(xs)
    found = 1e-4 * np.eye(3), 42, 0.3, 21
    monkeypatch.setattr(LookMatcher, "near", lambda *_: Match(Pose2(next(poses)), *found))
    for index in range(3 * len(xs)):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
        assert abs(localiser.pose.x) < 0.01 or (end and index > 9)
    assert localiser.pose.x == pytest.approx(end, abs=0.01)


@pytest.mark.parametrize(("slack", "end"), [(0.22, 0.3), (0.02, 0.0)])
def test_a_loose_junction_counts_until_something_past_it_is_recognised(slack, end, monkeypatch):
    leg, localiser = on_a_leg(np.arange(0, 3, 0.1), [("hall", 0.0, 0.02), ("side", 0.5, slack), ("desk", 2.5, 0.02)])
    faint = Match(Pose2(2.5, 0.3), 1e-4 * np.eye(3), 27, 0.5, 9)
    for search in ("near", "anywhere"):
        monkeypatch.setattr(LookMatcher, search, lambda *_: faint)
    localiser.advance(leg, Pose2(2.5), False)
    for _ in range(6):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
    assert localiser.pose.y == pytest.approx(end, abs=0.02)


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
    ("near", "anywhere", "end"),
    [
        ((0.0, 22, 10), (0.17, 11, 10), 0.0),  # chance, among the many poses of a wide search
        ((-0.1, 11, 6), None, 0.0),  # too faint to outvote the route
        ((-0.1, 11, 6), (0.04, 40, 25), 0.04),
    ],
)
def test_a_faint_match_does_not_pull_the_robot_off_its_place(near, anywhere, end, monkeypatch):
    leg, localiser = on_a_leg(np.arange(0, 0.3, 0.1), ending="place")
    for search, found in (("near", near), ("anywhere", anywhere)):
        match = found and Match(Pose2(found[0]), 0.002 * np.eye(3) / found[2], found[1], found[1] / 130, found[2])
        monkeypatch.setattr(LookMatcher, search, lambda *_, match=match: match)
    for _ in range(60):
        localiser.match(leg, IMAGE, DEFAULT_MOUNT)
    assert localiser.pose.x == pytest.approx(end, abs=0.01)
