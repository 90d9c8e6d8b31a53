"""The start of a repeat, against the simulator's truth."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, CameraSettings, SimCamera
from hal.sim.worlds import build_world
from runtime.core.geometry import Pose2, moved_points, wrap_angle
from runtime.core.limits import Limits
from runtime.errors import Refused
from runtime.planning.repeat import RouteRepeater, waypoints_along
from runtime.trajectory.trajectory import Trajectory
from services.taught.localiser import RouteLocaliser
from tests.scenes import SAMPLES
from tests.sites import FREE_FLOOR, SCENARIO, copy_of_site, room

MOUNT = SCENARIO.T_base_camera
ON_THE_HALL = [Pose2(0, -0.3, 0.26), Pose2(0.9, 0.1), Pose2(1.8, 0.25, -0.2), Pose2(2.7, -0.1, 0.1)]


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    """4 m along the world's x axis."""
    copy_of_site(folder := tmp_path_factory.mktemp("site"))
    return RouteLocaliser(folder / "hall.npz")


def photograph(pose, scene=None):
    return SimCamera(Body(BodySettings(), 0), scene or room(), CameraSettings(), 0).photograph(0, pose)


def twice(route, shift):
    """The route, and then again from `shift`."""
    T_world_shift = np.linalg.inv(route.T_route_world) @ shift.matrix() @ route.T_route_world
    again = replace(
        route,
        path=np.vstack([route.path, [shift @ Pose2(*row) for row in route.path]]),
        view_rows=np.append(route.view_rows, route.view_rows + len(route.path)),
        view_poses=np.vstack([route.view_poses, T_world_shift @ route.view_poses]),
        jpegs=2 * route.jpegs,
        landmarks=2 * route.landmarks,
    )
    return RouteRepeater(again)


@pytest.mark.parametrize(("day", "tolerance"), [(0, 0.03), (1, 0.1)])
def test_it_gives_the_rest_of_the_route_in_the_robots_frame(hall, day, tolerance):
    scene = build_world("office", FREE_FLOOR, 41, is_changed=day)
    for pose in ON_THE_HALL:
        trajectory, leg = hall.join(D435, photograph(pose, scene), MOUNT, Limits())
        assert math.hypot(*pose @ Pose2(*leg.frames[0])) < tolerance
        assert math.dist(trajectory.samples[-1, 1:3], leg.points[-1]) < 0.02
        assert moved_points(pose, leg.points)[[0, -1], 0] == pytest.approx([pose.x, 4], abs=0.06 + tolerance)
        assert np.diff(leg.metres).max() < 0.16
        assert (leg.ending, leg.passes, leg.is_new.any()) == ("route", (), False)
        ahead = [each for each in leg.keyframes if each.metres > 0]
        assert ahead
        for each in ahead:
            assert math.dist(each.keyframe.pose[:2], leg.points[np.abs(leg.metres - each.metres).argmin()]) < 0.08


@pytest.mark.parametrize(
    ("pose", "cause"),
    [
        (Pose2(1, -0.6), r"is 0\.[56]\d m and \d deg from the route"),
        (Pose2(1, 0, 0.6), r"is 0\.0\d m and 3\d deg from the route"),
        (Pose2(1, 0, 3), "does not recognise"),
        (Pose2(4), "at the end"),
    ],
)
def test_it_refuses_off_the_route_and_at_its_end(hall, pose, cause):
    with pytest.raises(Refused, match=cause):
        hall.join(D435, photograph(pose), MOUNT, Limits())


@pytest.mark.parametrize("is_emptied", [False, True])
def test_another_room_is_refused_even_with_the_same_floor_and_ceiling(hall, is_emptied):
    scene = replace(room(), faces=room().faces[:2]) if is_emptied else room(42)
    for pose in ON_THE_HALL:
        with pytest.raises(Refused, match="does not recognise"):
            hall.join(D435, photograph(pose, scene), MOUNT, Limits())


def test_a_view_that_fits_two_places_is_refused(hall):
    with pytest.raises(Refused, match="fits two places"):
        twice(hall.route, Pose2(6)).join(photograph(Pose2(1)).left, MOUNT, Limits())


@pytest.mark.parametrize("drift", [Pose2(), Pose2(0.1, 0.25, 0.03)])
def test_where_it_passes_twice_the_first_pass_is_meant(hall, drift):
    for pose in ON_THE_HALL:
        _, leg = twice(hall.route, drift).join(photograph(pose).left, MOUNT, Limits())
        assert leg.along[0] == pytest.approx(pose.x, abs=0.1)
        assert math.hypot(*pose @ Pose2(*leg.frames[0])) < 0.03


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_opens_and_another_camera_is_refused(version):
    with pytest.raises(Refused, match="does not fit this camera, it is for another resolution"):
        RouteLocaliser(SAMPLES / f"taught-v{version}.npz").join(D435, photograph(Pose2()), MOUNT, Limits())


@pytest.mark.parametrize(
    "waypoints",
    [
        [(1, 0, 0), (1, 0, 1.57), (1, 1, 1.57), (1, 0.4, 1.57)],
        [(0, 0, -2), (-0.5, -1)],
        [(0.6, 0.2), (1.0, 0.9), (0.2, 1.2)],
    ],
)
def test_spins_and_reversals_are_repeated_as_taught(waypoints):
    driven = Trajectory.from_waypoints(waypoints)
    path = driven.samples[::3, 1:4] + np.random.default_rng(0).normal(0, 2e-4, (len(driven.t[::3]), 3))
    path = path[np.append(True, np.abs(np.diff(path, axis=0)).max(axis=1) > 0.004)]
    again = Trajectory.from_waypoints(waypoints_along(path, Pose2()), Limits())
    assert again.length == pytest.approx(driven.length, abs=0.04)
    assert again.duration < 1.5 * driven.duration
    assert abs(wrap_angle(again.yaw[-1] - driven.yaw[-1])) < 0.02
    assert np.linalg.norm(again.samples[:, None, 1:3] - path[:, :2], axis=2).min(axis=1).max() < 0.02
