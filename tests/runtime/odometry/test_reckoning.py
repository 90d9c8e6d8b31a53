"""A bare view is not a broken camera. All of the simulator's faults are on, and there is no gyro."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from hal.sim import textures
from hal.sim.base import SimBase
from hal.sim.body import Body, BodySettings
from hal.sim.camera import D435, DEFAULT_MOUNT, CameraSettings, SimCamera
from hal.sim.rooms import Room
from runtime.core.geometry import Pose2, wrap_angle
from tests.scenes import world
from trajservo import Follower, FollowerSettings, Odometry, Trajectory


class Robot:
    def __init__(self, room, route, seed=21, **settings):
        self.body, self.steps = Body(BodySettings(), seed), []
        self.camera, self.base = SimCamera(self.body, room.scene(), CameraSettings(), seed), SimBase(self.body)
        self.follower = Follower(D435, DEFAULT_MOUNT, settings=FollowerSettings(**settings))
        self.follower.start(Trajectory.from_waypoints(route))
        self.tamper = lambda frame: frame

    def run(self, seconds=30.0, until=lambda step: step.state != "following"):
        end = self.body.now() + seconds
        while self.body.now() < end:
            step = self.follower.step(self.tamper(self.camera.read(1.0)), self.base.read().odometry)
            self.base.command(step.v, step.omega)
            self.steps.append(step)
            if until(step):
                break
        return step

    def distance_to(self, *point):
        self.body.advance_to(self.body.now() + 1)
        return math.dist(self.body.pose[:2], point)


def test_it_creeps_toward_a_painted_wall_on_the_floors_grain():
    sideways = []
    for seed in (23, 22, 21):  # the error is from 0 to 11 mm, by the seed and by the last digit of any command
        robot = Robot(Room(seed, ahead=2.5), [(1.2, 0)], seed)
        assert robot.run().state == "arrived"
        assert robot.distance_to(1.2, 0) < 0.05
        sideways.append(abs(robot.body.pose.y))
    assert np.median(sideways) < 0.005
    reckoned = [step for step in robot.steps if step.tracks.is_reckoned]
    assert len(reckoned) > 100
    assert all("reckoning" in [warning.name for warning in step.warnings] for step in reckoned)
    assert np.median([step.v for step in reckoned]) < 0.16


def test_parked_at_a_wall_it_may_turn_and_may_not_back_onto_unseen_floor():
    robot = Robot(Room(21, ahead=0.5), [(-0.5, 0, 0)])
    assert robot.run().event.name == "unseen_floor"
    assert robot.distance_to(0, 0) < 0.02
    robot.follower.stop()
    robot.follower.start(Trajectory.from_waypoints([(0, 0, 2.0)]))
    assert robot.run().state == "arrived"
    assert robot.body.pose.yaw == pytest.approx(2.0, abs=0.04)


def test_it_holds_when_its_uncertainty_passes_the_bound():
    robot = Robot(Room(21, floor=textures.lino), [(3, 0)], max_uncertainty=0.003)
    assert robot.run().event.name == "uncertain"
    assert 0.1 < robot.distance_to(0, 0) < 1.0


def test_old_landmarks_correct_a_blind_turn_when_they_return():
    """The camera sees a furnished room, then nothing while the wheels turn 8 degrees too few, then the room again."""
    body, follower = Body(BodySettings(), 21), Follower(D435, DEFAULT_MOUNT)
    furnished, bare = (
        SimCamera(body, scene, CameraSettings(), 21) for scene in (world(), Room(21, floor=textures.lino).scene())
    )
    errors = []
    for index, yaw in enumerate(np.linspace(0, math.tau + 0.6, 230).tolist()):
        t, slipped = index / 30, 0.14 * np.clip((yaw - 2.5) / 1.5, 0, 1)
        frame, wall = furnished.photograph(t, Pose2(yaw=yaw)), bare.photograph(t, Pose2(6.4))
        azimuths = (yaw - np.arctan((np.arange(640) - D435.cx) / D435.fx)) % math.tau
        for image, plain in ((frame.left, wall.left), (frame.right, wall.right)):
            share = np.clip(np.minimum(azimuths - 1.0, 4.4 - azimuths) / 0.2, 0, 1)
            image[:] = share * plain + (1 - share) * image
        tracks = follower.step(frame, Odometry(t, 0, 0, yaw - slipped)).tracks
        estimate = Pose2.from_matrix(DEFAULT_MOUNT @ tracks.T_world_camera @ np.linalg.inv(DEFAULT_MOUNT))
        errors.append(abs(wrap_angle(estimate.yaw - yaw)))
        assert (tracks.lost, tracks.restarts) == (False, 0)
    assert max(errors) > 0.05
    assert errors[-1] < 0.003


def noise(deviation):
    random = np.random.default_rng(0)
    return lambda image: np.uint8(random.normal(120, deviation, image.shape).clip(0, 255))


def dots(period):
    """They stay where they are in the image."""
    pattern = np.zeros((480, 660), np.float32)
    pattern[::period, ::period] = 1500
    pattern = np.uint8((60 + np.linspace(0, 20, 660) + cv2.GaussianBlur(pattern, (0, 0), 1.3)).clip(0, 255))
    grain = noise(2)
    return lambda frame: replace(
        frame, left=pattern[:, :640] + grain(frame.left) - 120, right=pattern[:, 8:648] + grain(frame.left) - 120
    )


def both(change):
    return lambda frame: replace(frame, left=change(frame.left), right=change(frame.right))


BROKEN = {
    "dark": both(lambda image: image // 12),
    "faint noise": both(noise(2)),
    "strong noise": both(noise(50)),
    "one eye covered": lambda frame: replace(frame, right=frame.right // 4),
    "a grid of dots": dots(12),
}


@pytest.mark.parametrize("fault", [*BROKEN, "frozen"])
def test_a_broken_camera_stops_it_while_it_reckons(fault):
    robot = Robot(Room(21, ahead=0.5), [(0, 0, 3.0)])
    assert robot.run(1.0).tracks.is_reckoned
    last, struck = robot.camera.read(1.0), robot.body.now()
    robot.tamper = BROKEN.get(fault, lambda frame: replace(last, t=frame.t))
    assert robot.run().event.name == ("frozen_images" if fault == "frozen" else "vision_lost")
    assert robot.body.now() - struck < (0.9 if "dots" in fault else 0.5)
    assert robot.run(0.5, lambda step: False).state == "holding"
