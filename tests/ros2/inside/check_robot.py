"""The real service and bridge, with a client node that behaves like Nav2. The checks share one drive, in order."""

import math
import os
from contextlib import closing

import cv2
import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TransformStamped, TwistStamped
from nav2_msgs.action import FollowPath
from nav_msgs.msg import Odometry, Path
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image
from std_msgs.msg import String
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from runtime.core.geometry import Pose2, moved_points
from tests.ros2.inside import messages
from tests.ros2.inside.world import World

T_MAP_WORLD = Pose2(3.0, -2.0, 0.6)
BEND = np.array([(x, 0.25 * (1 - math.cos(math.pi * min(x / 1.8, 1)))) for x in np.arange(0, 2.21, 0.025)])
RATE = 15  # frames a second, which halves the cost
SLOW = 0.15  # seconds by the wall for each frame, while the bridge has work to do


class Navigator(World):
    """Also a localiser that knows the truth, on map -> odom."""

    def __init__(self, folder):
        super().__init__(folder, [*BEND, (6.0, 0.9)], TwistStamped, seed=103, rate_hz=RATE)
        self.action, self.feedback = ActionClient(self.node, FollowPath, "follow_path"), []
        self.tf = self.node.create_publisher(TFMessage, "/tf", 10)
        self.paths = self.node.create_publisher(Path, "trajservo/path", 1)
        self.goals = self.node.create_publisher(PoseStamped, "goal_pose", 1)
        self.places = self.node.create_publisher(String, "trajservo/place", 1)
        self.odom, self.health = self.collect(Odometry, "trajservo/odom"), self.collect(DiagnosticArray, "/diagnostics")
        self.plans = self.collect(
            Path, "trajservo/plan", QoSProfile(depth=9, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        )

    def step(self):
        super().step()
        wheels = self._base.read().odometry
        at = messages.pose(*T_MAP_WORLD @ self.body.pose @ Pose2(wheels.x, wheels.y, wheels.yaw).inverse())
        link = TransformStamped(header=messages.header(self.now, "map"), child_frame_id="odom")
        link.transform.translation.x, link.transform.translation.y = at.position.x, at.position.y
        link.transform.rotation = at.orientation
        self.tf.publish(TFMessage(transforms=[link]))

    def start_bridge(self, *arguments):
        self.bridge, heard = self.spawn("ros2", *arguments), len(self.odom)
        inputs = self.tf, self.paths, self.goals, self.places
        assert self.spin_until(lambda: len(self.odom) > heard and all(each.get_subscription_count() for each in inputs))
        assert self.spin_until(self.action.server_is_ready)
        self.run(0.4, pause=SLOW)
        return self

    def until(self, condition):
        assert self.run(6, condition, SLOW), self.status()

    def result_of(self, future):
        self.until(future.done)
        return future.result()

    def route_id(self):
        return (self.status()["route"] or {}).get("id")

    def send(self, path, starts=True, **fields):
        before, goal = self.route_id(), FollowPath.Goal(path=path, **fields)
        accepted = self.action.send_goal_async(goal, lambda message: self.feedback.append(message.feedback))
        assert self.spin_until(accepted.done)
        if starts:
            self.until(lambda: self.route_id() != before)
        return accepted.result()

    def outcome(self, goal):
        answer = self.result_of(goal.get_result_async())
        return answer.status, answer.result.error_code, answer.result.error_msg

    def call(self, name):
        client = self.node.create_client(Trigger, f"trajservo/{name}")
        assert self.spin_until(client.service_is_ready)
        return self.result_of(client.call_async(Trigger.Request()))

    def nav2_path(self):
        """From the robot's cell, on a 5 cm grid, with a heading only at the goal."""
        ahead = BEND[np.argmin(np.hypot(*(BEND - self.body.pose[:2]).T)) :]
        cells = np.round(moved_points(T_MAP_WORLD, ahead[:-1:2]) / 0.05) * 0.05
        return messages.path("map", [*cells, T_MAP_WORLD @ Pose2(*BEND[-1], 0)])

    def set_off(self):
        goal = self.send(messages.path("base_link", [(x, 0) for x in np.arange(0, 1, 0.05)]))
        self.run(0.5)
        assert self.commands[-1][1] > 0.05
        return goal

    def says(self, text):
        return any(text in message.status[0].message for message in self.health)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with closing(Navigator(tmp_path_factory.mktemp("w"))) as world:
        yield world.start_service().start_bridge()


def test_a_path_that_is_replaced_every_second_is_driven_without_slowing(world):
    start, goals = world.body.now(), []
    while math.dist(world.body.pose[:2], BEND[-1]) > 0.05:
        sent_at = world.body.now()
        goals.append(world.send(world.nav2_path(), starts=math.dist(world.body.pose[:2], BEND[-1]) > 0.3))
        world.run(0.25, pause=SLOW)  # the bridge checks where the route has come to lie
        world.run(sent_at + 1 - world.body.now())
        assert world.body.now() - start < 12, (world.body.pose, world.status())
    assert world.outcome(goals[-1]) == (GoalStatus.STATUS_SUCCEEDED, 0, "")
    assert world.outcome(goals[0]) == (GoalStatus.STATUS_ABORTED, 0, "a newer goal replaced it")
    world.run(0.5)
    speeds = np.array([v for t, v in world.speeds if t > start])
    cruise = speeds[slice(*np.flatnonzero(speeds > 0.29)[[0, -1]])]
    error = math.dist(world.body.pose[:2], BEND[-1])
    print(
        f"\n{len(goals)} goals, {len(cruise) / RATE:.1f} s at {cruise.min():.3f} m/s or more, {100 * error:.1f} cm off"
    )
    assert len(cruise) > 5 * RATE
    assert cruise.min() > 0.26
    assert error < 0.04
    distances = [feedback.distance_to_goal for feedback in world.feedback]
    assert distances[0] == pytest.approx(2.3, abs=0.1)
    assert distances[-1] < 0.3  # the last messages may be overtaken by the result
    assert max(feedback.speed for feedback in world.feedback) == pytest.approx(0.3, abs=0.05)


def test_it_publishes_odometry_plan_picture_and_diagnostics_but_no_transform(world):
    pictures = world.collect(Image, "trajservo/features", 1)
    world.until(lambda: pictures)
    assert messages.planar(world.odom[0].pose.pose) == pytest.approx((0, 0, 0), abs=1e-3)
    assert messages.planar(world.odom[-1].pose.pose) == pytest.approx(world.body.pose, abs=0.015)
    assert (world.odom[-1].header.frame_id, world.odom[-1].child_frame_id) == ("trajservo_odom", "base_link")
    assert world.odom[-1].header.stamp.sec == pytest.approx(world.now, abs=3)
    assert np.linalg.eigvalsh(np.reshape(world.odom[-1].pose.covariance, (6, 6))).min() > 0
    assert world.odom[-1].pose.covariance[7] > world.odom[0].pose.covariance[7]
    assert messages.planar(world.plans[-1].poses[-1].pose)[:2] == pytest.approx(BEND[-1], abs=0.04)
    pixels = np.reshape(pictures[-1].data, (480, 640, 3))
    assert (pixels == (100, 230, 50)).all(axis=2).sum() > 100
    if path := os.environ.get("TRAJSERVO_PICTURE"):
        cv2.imwrite(path, pixels)
    assert world.says("following")
    assert world.node.count_publishers("/tf") == 1


def test_cancelling_stops_it(world):
    goal = world.set_off()
    goal.cancel_goal_async()
    assert world.outcome(goal)[:2] == (GoalStatus.STATUS_CANCELED, 0)
    world.run(0.1)
    assert (world.status()["state"], world.is_told_to_move) == ("idle", False)


@pytest.mark.parametrize(
    ("path", "fields", "code", "text"),
    [
        (messages.path("base_link", [(1, 0)]), {"controller_id": "MPPI"}, 101, "'MPPI'"),
        (messages.path("moon", [(1, 0)]), {}, 102, "'moon'"),
        (messages.path("map", []), {}, 103, "empty"),
        (messages.path("map", [(math.nan, 0)]), {}, 103, "not finite"),
        (messages.path("base_link", [(1, 0), (900, 0)]), {}, 103, "cannot be driven"),
    ],
)
def test_bad_goals_get_their_codes(world, path, fields, code, text):
    status, found, message = world.outcome(world.send(path, False, **fields))
    assert (status, found) == (GoalStatus.STATUS_ABORTED, code)
    assert text in message
    assert not world.is_told_to_move


def test_a_bad_replacement_stops_the_robot(world):
    world.set_off()
    assert world.outcome(world.send(messages.path("moon", [(1, 0)]), False))[1] == 102
    assert world.run(0.1, lambda: not world.is_told_to_move)


def test_a_pause_outlasts_new_goals_and_a_halt_latches(world):
    world.set_off()
    assert world.call("pause").success
    before, goal = world.route_id(), world.send(messages.path("base_link", [(1, 0)]), False)
    world.run(0.6, pause=0.03)
    assert (world.route_id(), world.status()["event"], world.is_told_to_move) == (before, "paused", False)
    assert world.call("resume").success
    world.until(lambda: world.route_id() != before and world.is_told_to_move)
    assert world.call("halt").success
    assert world.outcome(goal)[:2] == (GoalStatus.STATUS_ABORTED, 106)
    assert world.outcome(world.send(messages.path("base_link", [(1, 0)]), False))[1] == 106
    assert not world.call("resume").success
    assert world.call("reset").success


def test_a_stop_also_drops_the_goal_that_waits_in_a_pause(world):
    world.set_off()
    world.ask("pause")
    before, goal = world.route_id(), world.send(messages.path("base_link", [(1, 0)]), False)
    world.run(0.3, pause=SLOW)
    world.ask("stop")
    assert world.outcome(goal)[:2] == (GoalStatus.STATUS_ABORTED, 100)
    assert (world.route_id(), world.is_told_to_move) == (before, False)


def test_a_goal_pose_is_reached_and_topics_are_refused_by_name(world):
    world.run(0.5)
    world.paths.publish(messages.path("moon", [(1, 0)]))
    world.until(lambda: world.says("refused: no transform leads from the frame 'moon'"))
    world.places.publish(String(data="kitchen"))
    world.until(lambda: world.says("kitchen"))
    target, before = world.body.pose @ Pose2(0.3, 0, 0.2), world.route_id()
    world.goals.publish(PoseStamped(header=messages.header(0, "map"), pose=messages.pose(*T_MAP_WORLD @ target)))
    world.until(lambda: world.route_id() != before)
    assert world.run(8, lambda: world.status()["state"] == "arrived")
    world.run(0.3)
    assert world.body.pose == pytest.approx(target, abs=0.03)


def follow_by_socket(world):
    assert world.run(10, lambda: world.status()["state"] in ("idle", "arrived"), pause=0.02)
    world.ask("follow", waypoints=[[0.8, 0]])
    world.run(0.6)
    assert world.commands[-1][1] > 0.05


@pytest.mark.parametrize(
    ("source", "event", "limit", "topic"),
    [("sends_odometry", "silent_base", 0.3, "/odom"), ("sends_images", "stale_images", 0.55, "/left/image_rect")],
)
def test_silence_stops_the_robot_and_latches(world, source, event, limit, topic):
    follow_by_socket(world)
    setattr(world, source, False)
    start = world.body.now()
    assert world.run(limit, lambda: not world.is_told_to_move)
    print(f"\n{event}: zero after {world.body.now() - start:.2f} s")
    world.run(1.3)
    assert (world.status()["state"], world.status()["event"]) == ("fault", event)
    with pytest.raises(RuntimeError, match=f"{topic} has a publisher but is silent"):
        world.ask("reset")
    if source == "sends_odometry":  # a simulator that waits for a command gets one, though its time stands still
        enough = len(world.commands) + 10
        assert world.spin_until(lambda: len(world.commands) >= enough, 40)
    setattr(world, source, True)
    world.run(1, pause=0.1)
    assert (world.status()["state"], world.is_told_to_move) == ("fault", False)
    world.ask("reset")


def test_halt_stops_a_live_service_and_latches(world):
    follow_by_socket(world)
    halt = world.spawn("halt")
    assert world.run(2, lambda: not world.is_told_to_move, pause=0.5)
    world.run(60, lambda: halt.poll() is not None, pause=0.2)
    assert (halt.returncode, world.status()["state"], world.is_told_to_move) == (0, "fault", False)
    world.ask("reset")


def test_a_route_stops_when_the_bridge_is_killed(world):
    before = world.route_id()
    world.paths.publish(messages.path("trajservo_odom", [messages.planar(world.odom[-1].pose.pose) @ Pose2(1, 0, 0)]))
    world.until(lambda: world.route_id() != before)
    world.run(0.6)
    assert world.commands[-1][1] > 0.05
    world.bridge.kill()
    world.bridge.wait()
    start = world.body.now()
    assert world.run(0.5, lambda: not world.is_told_to_move, SLOW)
    print(f"\nkilled bridge: zero after {world.body.now() - start:.2f} s")
    assert world.status()["state"] == "idle"


def test_a_new_bridge_starts_at_zero_and_sends_its_transform_when_asked(world):
    world.run(0.5)
    heard, odom = world.collect(TFMessage, "/tf"), world.collect(Odometry, "second/odom")
    bridge = world.spawn("ros2", "--tf", "--odom-frame", "start", "--ros-args", "-r", "__node:=second")
    assert world.spin_until(lambda: odom and heard and heard[-1].transforms[0].header.frame_id == "start")
    assert messages.planar(odom[-1].pose.pose) == pytest.approx((0, 0, 0), abs=0.005)
    world.bridge = bridge


def test_halt_stops_the_base_after_the_service_was_killed(world):
    follow_by_socket(world)
    world.kill_service()
    world.run(0.3)
    assert world.is_told_to_move
    halt = world.spawn("halt")
    assert world.spin_until(lambda: not world.is_told_to_move)
    assert halt.wait() == 0
    assert world.spin_until(lambda: world.says("unreachable"))
    world.bridge.terminate()
    assert world.bridge.wait() == 0
