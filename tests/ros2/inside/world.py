"""The simulated robot as nothing but ROS topics, with the real service in another process.

Like a TurtleBot 3 it keeps its last command for ever, and like a Create 3 it sends odometry at 20 Hz, best effort.
It runs in lock step on /clock: after each pair of images it waits for a command. So a busy machine only slows it down.
"""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image

from hal.bases.settings import BaseSettings
from hal.sim.base import SimBase
from hal.sim.body import STEP, BodySettings
from hal.sim.camera import DEFAULT_MOUNT, CameraSettings
from hal.sim.robot import SimRobot
from hal.sim.worlds import build_world
from services.client import Client
from tests.ros2.inside import messages
from tests.ros2.inside.peer import PATIENCE, Peer

CONFIG = """
camera.driver = "ros2"
base.driver = "ros2"
mount = {{x = 0.1, y = 0.025, z = 0.4}}
service.realtime = false
log.enabled = false
[ros2]
use_sim_time = {is_stepped}
always_send = true
"""


class World(Peer):
    def __init__(self, folder, clear_path, command_type=Twist, seed=100, is_stepped=True, rate_hz=30):
        super().__init__("world")
        scene, self.folder, self.processes = build_world("office", np.array(clear_path), seed), folder, []
        self.sim = SimRobot(
            scene, seed, DEFAULT_MOUNT, CameraSettings(rate_hz=rate_hz), BodySettings(), BaseSettings(driver="sim")
        )
        self.body, self._base, self._is_stepped = self.sim.body, SimBase(self.sim.body), is_stepped
        self.sends_odometry = self.sends_images = True
        self.commands, self.speeds = [], []  # (time, v, omega), as told and as driven
        self.base_clock_error = self.camera_clock_error = 0.0  # only by the wall clock
        self._epoch, self._wall_start = 1000.0 if is_stepped else time.time(), time.monotonic()
        self._client = self.service = None
        node, sides = self.node, ("left", "right")
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._odom = node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self._images = [node.create_publisher(Image, f"{side}/image_rect", 4) for side in sides]
        self._infos = [
            node.create_publisher(CameraInfo, f"{side}/camera_info", qos_profile_sensor_data) for side in sides
        ]
        node.create_subscription(command_type, "cmd_vel", self._obey, qos_profile_sensor_data)
        self.body.after_step.append(self._report)
        (folder / "robot.toml").write_text(CONFIG.format(is_stepped=str(is_stepped).lower()))

    @property
    def now(self):
        return self._epoch + self.body.now()

    @property
    def is_told_to_move(self):
        return any(self.body.wheel_command)

    def spawn(self, *arguments):
        self.processes.append(subprocess.Popen([sys.executable, "-m", "services", *arguments], cwd=self.folder))
        return self.processes[-1]

    def start_service(self):
        service, heard, deadline = self.spawn("run"), len(self.commands), time.monotonic() + 5 * PATIENCE
        still = self.sim.camera.photograph(0, self.body.pose)
        while len(self.commands) == heard or self.client().status()["state"] != "idle":
            assert service.poll() is None
            assert time.monotonic() < deadline
            self.sim.wait(0.035 if self._is_stepped else time.monotonic() - self._wall_start - self.body.now())
            self._publish(still, self.now - 0.03)
            self.spin(0.1 if self._is_stepped else 0.03)
        self.service = service
        self.sim.wait(0.07)  # so that the camera's own first frame is later than these
        return self

    def kill_service(self):
        self.service.kill()
        self.service.wait()
        self._client = self.service = None

    def client(self):
        self._client = self._client or Client(self.folder / "robot.sock")
        return self._client

    def status(self):
        return self.client().status()

    def step(self):
        frame = self.sim.camera.read(0.1)
        self.spin(0.002)
        if not self._is_stepped:
            self.spin(self._wall_start + self.body.now() - time.monotonic())
        heard, is_seen = len(self.commands), frame and self.sends_images
        self._publish(frame if is_seen else None, frame and self._epoch + frame.t)
        if self._is_stepped and self.service and (is_seen or self.body.now() - self.commands[-1][0] > 0.11):
            assert self.spin_until(lambda: len(self.commands) > heard), "the service sent no command"
        self.speeds.append((self.body.now(), sum(self.body.wheel_speeds) / 2))

    def run(self, seconds, until=lambda: False, pause=0.0):
        """`pause` is wall time after each frame, for the processes that are not in lock step."""
        end = self.body.now() + seconds
        while not (result := until()) and self.body.now() < end:
            self.step()
            self.spin(pause)
        return result

    def ask(self, command, **fields):
        """The loop answers only as it turns, so the world must go on meanwhile."""
        with ThreadPoolExecutor(1) as pool, Client(self.folder / "robot.sock") as client:
            reply = pool.submit(client.request, command, **fields)
            self.run(30, reply.done, pause=0.1 * self._is_stepped)
            return reply.result()

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        super().close()

    def _obey(self, message):
        twist = getattr(message, "twist", message)
        # As ros2_control does, by the base's own clock.
        stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9 if hasattr(message, "header") else 0
        if not stamp or self.now + self.base_clock_error - stamp < 0.5:
            self._base.command(twist.linear.x, twist.angular.z)
        self.commands.append((self.body.now(), twist.linear.x, twist.angular.z))

    def _report(self):
        if round(self.body.now() / STEP) % 10 == 0:
            at = self._base.read().odometry
            if not self._is_stepped:
                self.spin(self._wall_start + self.body.now() - time.monotonic())
            if self.sends_odometry:
                self._odom.publish(messages.odometry(self.now + self.base_clock_error, (at.x, at.y, at.yaw)))

    def _publish(self, frame, t):
        if self._is_stepped:
            self._clock.publish(Clock(clock=messages.header(self.now).stamp))
        for side, pixels in enumerate((frame.left, frame.right) if frame else ()):
            self._infos[side].publish(messages.camera_info(self.sim.camera.rig, side))
            self._images[side].publish(messages.image(t + self.camera_clock_error, pixels))
