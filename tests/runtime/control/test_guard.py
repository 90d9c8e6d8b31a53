"""The costmap and the guard alone, carried by hand through rendered rooms."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from hal.sim import textures
from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, DEFAULT_MOUNT, CameraSettings, SimCamera
from hal.sim.rooms import Room
from hal.sim.scene import distance_to
from runtime import StereoFrame, StereoRig, Trajectory, camera_mount
from runtime.control.guard import ObstacleGuard
from runtime.control.progress import RouteClock
from runtime.core.geometry import Pose2
from runtime.costmap.costmap import Costmap
from runtime.costmap.local_map import FREE, MEMORY, OCCUPIED, UNSEEN
from services.bench.obstacles import room_with
from tests.runtime.made_up import odometry
from tests.scenes import true_points

RADIUS = 0.2
STRAIGHT = Trajectory.from_waypoints([(4.0, 0.0)])
BLANK = np.full((480, 640), 120, np.uint8)


def see(costmap, frame, pose, mount):
    state = odometry(dt=1 / 30, pose=pose, T_base_camera=mount)
    return costmap.update(
        state._replace(interval=state.interval._replace(t=frame.t), seen=state.seen._replace(frame=frame))
    )


def clock_at(route, t):
    clock = RouteClock(route)
    clock.t = t
    return clock


class Carried:
    T_route_odom = Pose2()

    def __init__(self, room, seed=1):
        self.guard = ObstacleGuard(RADIUS)
        self.costmap = Costmap(D435, RADIUS, 0.7)
        self.now = 0.0
        self.seed = seed
        self.enter(room)

    def enter(self, room):
        self.scene = room.scene() if isinstance(room, Room) else room
        self.camera = SimCamera(Body(BodySettings(), self.seed), self.scene, CameraSettings(), self.seed)

    def look(self, pose=Pose2(), route=STRAIGHT, t=0.0, frames=1, change=lambda frame: frame):  # noqa: B008
        """Two pictures take turns, which is quicker than a new one for each frame."""
        pictures = [change(self.camera.photograph(self.now, pose)) for _ in range(min(frames, 2))]
        for index in range(frames):
            self.now += 1 / 30
            self.grid, sight = see(
                self.costmap, replace(pictures[index % len(pictures)], t=self.now), pose, DEFAULT_MOUNT
            )
            self.guard.look(self.grid, sight, DEFAULT_MOUNT, self.T_route_odom @ pose, clock_at(route, t), 1 / 30)
        return self.guard

    def drive(self, metres, step=0.03):
        """Gives the pose at which it was blocked, or None."""
        for x in np.arange(0, metres, step):
            if self.look(Pose2(x), t=np.interp(x, STRAIGHT.x, STRAIGHT.t)).is_blocked:
                return Pose2(x)
        return None


@pytest.mark.parametrize("seed", [3, 4])
@pytest.mark.parametrize("thing", ["painted wall", "plain box", "thin-legged chair", "stair's edge"])
def test_it_holds_well_short_of_plain_things(thing, seed):
    robot = Carried(room_with(thing, seed, distance=1.5), seed)
    held = robot.drive(1.2)
    assert held
    assert 0.25 < distance_to(robot.scene.footprints(), held[:2]) - RADIUS < 0.8


@pytest.mark.parametrize(
    "room",
    [
        Room().with_ramp(1.2),
        Room(floor=textures.carpet).with_ramp(1.2, slope_deg=-5),
        Room(floor=textures.lino).with_sill(1.3),
        Room(ahead=3.5, walls=textures.stripes),
    ],
    ids=["ramp up", "ramp down", "sill", "wallpaper"],
)
def test_it_lets_the_robot_pass(room):
    assert Carried(room).drive(1.0, step=0.04) is None


@pytest.mark.parametrize("floor", [textures.wood, textures.lino])
def test_the_floor_up_to_a_painted_wall_is_seen_and_no_more(floor):
    robot = Carried(Room(ahead=1.6, floor=floor))
    guard = robot.look(frames=10)
    assert 0.5 < guard.seen_ahead <= guard.gap == pytest.approx(1.4, abs=0.1)
    assert [robot.grid.state_at(x, 0) for x in (0.5, 1.9, -1.0)] == [FREE, UNSEEN, UNSEEN]
    assert OCCUPIED in [robot.grid.state_at(x, 0) for x in np.arange(1.5, 1.7, 0.02)]


def test_floor_behind_the_robot_is_unseen():
    backward = Trajectory(STRAIGHT.samples * [1, -1, 1, 1, -1, 1])
    assert Carried(Room()).look(route=backward, frames=4).seen_ahead < 0.1


def test_a_wall_whose_foot_is_below_the_view_blocks_driving_but_not_turning():
    robot = Carried(Room(ahead=0.55))
    guard = robot.look(frames=3)
    assert (guard.is_blocked, guard.seen_ahead) == (True, 0)
    guard = robot.look(route=Trajectory.from_waypoints([(0.0, 0.0, 2.0)]), frames=2)
    assert (guard.is_blocked, guard.speed_limit(0.2, 1.0) > 0) == (False, True)


def test_what_has_left_the_view_still_counts_on_a_new_route_but_not_for_ever():
    robot, turned = Carried(Room().with_chair(Pose2(1.1, 0.4))), Pose2(0.6, 0.0, -0.5)
    robot.look(frames=12)
    robot.T_route_odom = turned.inverse()
    x, y, _ = turned.inverse() @ Pose2(1.1, 0.6)
    t = np.linspace(0, 5, 50)
    into_it = Trajectory(np.column_stack([t, x * t / 5, y * t / 5, 0 * t, 0.2 + 0 * t, 0 * t]))
    robot.enter(Room())
    assert robot.look(turned, route=into_it, frames=40).is_blocked
    robot.now += MEMORY
    assert not robot.look(turned, route=into_it, frames=35).is_blocked


@pytest.mark.parametrize("thing", ["painted wall", "plain box"])
def test_what_goes_away_is_cleared_but_not_by_a_blank_picture(thing):
    robot = Carried(room_with(thing, 4, distance=1.2))
    held = robot.drive(1.0)
    t = np.interp(held.x, STRAIGHT.x, STRAIGHT.t)
    robot.look(held, t=t, frames=60, change=lambda frame: replace(frame, left=BLANK, right=BLANK))
    assert len(robot.grid.things) > 0
    robot.enter(Room())
    assert not robot.look(held, t=t, frames=75).is_blocked


def test_the_cameras_own_depth_shows_what_stereo_cannot():
    robot = Carried(Room().with_box(Pose2(1.2), (0.4, 4.0, 0.2)))
    pixels = np.mgrid[2:480:4.0, 2:640:4.0][::-1].reshape(2, -1).T
    depth = (1000 * (true_points(robot.camera, robot.scene, Pose2(), pixels)[:, 0] - 0.1)).astype(np.uint16)
    guard = robot.look(frames=4, change=lambda frame: StereoFrame(frame.t, BLANK, BLANK, depth.reshape(120, 160)))
    assert guard.gap == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize(("acceleration", "allowed"), [(0.3, 0.55), (1.0, 0.97), (2.0, 1.33)])
def test_no_speed_is_allowed_that_outruns_the_look_ahead(acceleration, allowed):
    assert Carried(Room()).look(frames=2).speed_limit(0.2, acceleration) == pytest.approx(allowed, abs=0.01)


@pytest.mark.parametrize(
    ("folder", "rig", "mount"),
    [
        ("phantom_obstacle", D435, camera_mount(0.09, 0.02, 0.45, pitch=math.radians(5))),
        ("realsense_ir_pair", StereoRig(848, 480, 428.258, 428.258, 431.891, 247.554, 0.05), camera_mount(z=0.8)),
    ],
)
def test_nothing_is_in_the_way_in_pairs_that_others_made(public_data, folder, rig, mount):
    left, right = (cv2.imread(str(public_data / folder / f"{eye}.png"), 0) for eye in ("left", "right"))
    guard = ObstacleGuard(RADIUS)
    costmap = Costmap(rig, RADIUS, 0.7)
    for index in range(20):
        guard.look(
            *see(costmap, StereoFrame(index / 30, left, right), Pose2(), mount),
            mount,
            Pose2(),
            RouteClock(STRAIGHT),
            1 / 30,
        )
    assert guard.gap == math.inf
