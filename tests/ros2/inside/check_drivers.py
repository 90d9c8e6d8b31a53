"""The drivers, doctor and halt, against single topics."""

import itertools
import math
import time
from contextlib import closing

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped
from irobot_create_msgs.msg import HazardDetection, HazardDetectionVector
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import BatteryState, CameraInfo, CompressedImage, Image, Imu
from std_msgs.msg import String

from hal.bases.wheels import Wheels
from hal.cameras.settings import CameraDeviceSettings
from hal.ros2 import commands, session
from hal.ros2.base import RosBase
from hal.ros2.camera import RosCamera
from hal.ros2.settings import RosSettings
from runtime.errors import DeviceError
from runtime.values import StereoRig
from services.config.robot import RobotConfig
from services.robot import ros2_checks
from services.robot.doctor import examine
from tests.ros2.inside import messages
from tests.ros2.inside.peer import PATIENCE, Peer

RIG = StereoRig(160, 120, 100.0, 100.0, 79.5, 59.5, 0.07)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_spaces = (f"/robot{number}" for number in itertools.count())


@pytest.fixture
def peer():
    with closing(Peer()) as peer:
        peer.space = next(_spaces)
        peer.publisher = lambda kind, topic, qos=10: peer.node.create_publisher(kind, f"{peer.space}/{topic}", qos)
        yield peer


@pytest.fixture
def ros_session(peer):
    made = []
    yield lambda **keys: made.append(session.Session(RosSettings(namespace=peer.space, **keys))) or made[-1]
    for each in made:
        each.close()


def repeat(peer, action, until):
    deadline = time.monotonic() + PATIENCE
    while not until():
        assert time.monotonic() < deadline
        action()
        peer.spin(0.02)


class SteppedBase:
    """A base on /clock, so that nothing depends on how fast the machine is."""

    def __init__(self, peer, ros_session, kind=Twist):
        self.peer, self.t, self.session = peer, 50.0, ros_session(use_sim_time=True)
        self.heard = peer.collect(kind, f"{peer.space}/cmd_vel")
        self._clock, self._odom = peer.node.create_publisher(Clock, "/clock", 10), peer.publisher(Odometry, "odom")
        self.driver = RosBase(self.session, Wheels(0.23), 0.23, 0.25)
        repeat(peer, self._send, lambda: self.driver.odom.count and not self.driver.commander.problem)
        repeat(peer, self._send, lambda: not self.session.problem)
        self.advance(0.05)

    def _send(self, at=(0, 0, 0)):
        self._clock.publish(Clock(clock=messages.header(self.t).stamp))
        self._odom.publish(messages.odometry(self.t, at))

    def advance(self, seconds, at=(0, 0, 0)):
        self.t += seconds
        self._send(at)
        assert self.peer.spin_until(
            lambda: self.driver._odometry.t > self.t - 1e-6 and self.session.now() > self.t - 1e-6
        )


@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_a_command_expires_and_cmd_vel_is_then_left_to_others(peer, ros_session, kind):
    base = SteppedBase(peer, ros_session, kind)

    def speed():
        return base.heard and getattr(base.heard[-1], "twist", base.heard[-1]).linear.x

    repeat(peer, lambda: base.advance(0.06), lambda: base.heard)
    assert speed() == 0  # unasked, in case the base still runs on an old command
    base.driver.command(0.2, 0.1)
    assert peer.spin_until(speed) == pytest.approx(0.2)
    base.advance(0.2)
    peer.spin(0.1)
    assert speed()
    base.advance(0.1)
    assert peer.spin_until(lambda: speed() == 0)
    base.advance(0.9)
    base.advance(0.2)
    peer.spin(0.5)
    base.heard.clear()
    base.driver.command(0.0, 0.0)
    peer.spin(0.2)
    assert not base.heard


def test_gyro_battery_and_hazards_are_used_once_they_appear(peer, ros_session):
    base = SteppedBase(peer, ros_session)
    assert (base.driver.read().battery_volts, base.driver.read().error) == (None, "")
    extras = base.driver.extras
    imu, battery = peer.publisher(Imu, "imu"), peer.publisher(BatteryState, "battery_state", qos_profile_sensor_data)
    hazards = peer.publisher(HazardDetectionVector, "hazard_detection", qos_profile_sensor_data)
    repeat(peer, lambda: battery.publish(BatteryState(voltage=14.5)), lambda: base.driver.read().battery_volts == 14.5)
    found = HazardDetectionVector(detections=[HazardDetection(type=number) for number in (0, 2, 5)])
    repeat(peer, lambda: hazards.publish(found), lambda: base.driver.read().cliff)
    assert not base.driver.read().bumper

    def sense(rate, wheels_yaw):
        message, count = Imu(header=messages.header(base.t + 0.05)), extras["imu"].count
        message.angular_velocity.z, message.linear_acceleration.z = -rate - 0.01, -9.8  # upside down, and biased
        imu.publish(message)
        assert peer.spin_until(lambda: extras["imu"].count > count)
        base.advance(0.05, (0, 0, wheels_yaw))

    repeat(peer, lambda: imu.publish(Imu(angular_velocity_covariance=[-1.0] * 9)), lambda: extras["imu"].count)
    peer.spin(0.2)
    for step in range(-20, 21):
        sense(0.5 * (step > 0), 0.03 * max(step, 0))  # the wheels slip by a fifth
    assert base.driver.read().odometry.yaw == pytest.approx(0.5, abs=0.015)


def test_a_stamped_command_is_on_the_clock_of_a_base_that_is_seconds_off(peer, ros_session):
    heard, odom = (
        peer.collect(TwistStamped, f"{peer.space}/cmd_vel"),
        peer.publisher(Odometry, "odom", qos_profile_sensor_data),
    )
    base, start = RosBase(ros_session(), Wheels(0.23), 0.23, 0.25), time.monotonic()
    repeat(peer, lambda: odom.publish(messages.odometry(time.time() + 3000, (1, 2, 3))), lambda: base.odom.count > 3)
    assert start < base._odometry.t <= time.monotonic()
    repeat(peer, lambda: base.command(0.1, 0), lambda: heard and heard[-1].twist.linear.x)
    assert heard[-1].header.stamp.sec - time.time() == pytest.approx(3000, abs=30)


def test_raw_compressed_images_come_rectified_and_only_the_newest(peer, ros_session, monkeypatch):
    monkeypatch.setattr("hal.ros2.camera.EXPLAINED_SILENCE", PATIENCE)
    topics = {side: f"{side}/image_raw/compressed" for side in ("left", "right")}
    images = [peer.publisher(CompressedImage, topic) for topic in topics.values()]
    infos = [messages.camera_info(RIG, side) for side in (0, 1)]
    infos[1].k[5] += 6  # its raw image lies 6 rows lower
    for side, info in zip(topics, infos, strict=True):
        peer.publisher(CameraInfo, f"{side}/camera_info", LATCHED).publish(info)
    camera, stamps = RosCamera(ros_session(**topics), CameraDeviceSettings()), itertools.count(100)

    def send(brightness=50):
        t = next(stamps) / 30
        for side in (1, 0):
            pixels = cv2.circle(np.zeros((120, 160), np.uint8), (80 - 7 * side, 50 + 6 * side), 4, brightness, -1)
            data = cv2.imencode(".png", pixels)[1].tobytes()
            images[side].publish(CompressedImage(header=messages.header(t + side / 1000), format="png", data=data))

    repeat(peer, send, lambda: not camera._why_unready())
    camera.open()
    for brightness in (100, 200):
        before = camera._paired_at
        send(brightness)
        assert peer.spin_until(lambda before=before: camera._paired_at > before)
    peer.spin(0.3)
    frame = camera.read(1)
    assert (frame.left.max(), camera.read(0.05)) == (200, None)
    left, right = (np.argwhere(image > 100).mean(axis=0) for image in (frame.left, frame.right))
    assert left[0] == pytest.approx(right[0], abs=0.3)
    assert camera.rig.fx * camera.rig.baseline / (left[1] - right[1]) == pytest.approx(1.0, rel=0.05)
    for side in (0, 1):
        images[side].publish(CompressedImage(header=messages.header(9e3), format="png"))
    with pytest.raises(DeviceError, match="bytes"):
        camera.read(PATIENCE)


def test_doctor_tells_the_troubles_apart(peer, monkeypatch):
    monkeypatch.setattr(ros2_checks, "DISCOVERY_TIME", 0.1)
    peer.publisher(Odometry, "odom", qos_profile_sensor_data)
    peer.publisher(Image, "left/image_rect")
    peer.publisher(String, "right/image_rect")
    peer.publisher(String, "hazard_detection")
    peer.publisher(CameraInfo, "left/camera_info", LATCHED).publish(messages.camera_info(RIG, 0))
    peer.collect(Twist, f"{peer.space}/cmd_vel", LATCHED)
    ros2 = {"namespace": peer.space, "reliability": "reliable"}
    config = RobotConfig(camera={"driver": "ros2"}, base={"driver": "ros2"}, ros2=ros2)
    expected = {
        "ros2": ("ok", "domain 0"),
        "odom": ("fail", "mismatched quality of service (Best effort publisher and reliable subscription)"),
        "left": ("fail", "has a publisher but is silent"),
        "right": ("fail", "wrong type, std_msgs/msg/String"),
        "left_info": ("ok", "CameraInfo"),
        "right_info": ("fail", "nothing publishes"),
        "cmd_vel": ("fail", "mismatched quality of service (Volatile publisher"),
        "bumper": ("fail", "wrong type"),
    }
    for _ in range(PATIENCE * 5):
        checks = {check.name: check for check in examine(config)}
        wrong = [
            checks[k]
            for k, (result, text) in expected.items()
            if checks[k].result != result or text not in checks[k].detail
        ]
        if not wrong:
            break
    assert not wrong


def test_halt_reaches_every_type_and_says_when_nobody_listens(peer, monkeypatch):
    with closing(Peer("other")) as other:
        plain = peer.collect(Twist, f"{peer.space}/cmd_vel", qos_profile_sensor_data)
        stamped = other.collect(TwistStamped, f"{peer.space}/cmd_vel")
        with monkeypatch.context() as patch:
            patch.setattr(commands, "_HALT_PATIENCE", PATIENCE)
            assert commands.halt({"namespace": peer.space, "odom": math.nan}) == f"{peer.space}/cmd_vel"
        assert peer.spin_until(lambda: plain)[-1] == other.spin_until(lambda: stamped)[-1].twist == Twist()
    monkeypatch.setattr(commands, "_HALT_PATIENCE", 0.2)
    with pytest.raises(DeviceError, match=r"no zero was sent.*nothing subscribes to /nobody"):
        commands.halt({"cmd_vel": "nobody"})
