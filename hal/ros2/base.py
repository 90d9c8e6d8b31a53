"""A `Base` behind cmd_vel and odom."""

import math
import time
from typing import Any

from hal.bases.wheels import Wheels
from hal.ros2 import bumpers
from hal.ros2.commands import Commander
from hal.ros2.motion import Motion
from hal.ros2.session import EXPLAINED_SILENCE, Session
from hal.ros2.stamps import seconds_of
from runtime.core.geometry import Pose2
from runtime.errors import DeviceError
from runtime.values import BaseReading, Odometry

_ZERO_TIME = 1.0  # seconds of zeros after any motion; then cmd_vel is left to others
_ZERO_PERIOD = 0.05
_LOST_PERIOD = 0.25  # seconds by the wall between zeros, with always_send, while the odometry is lost
_FAREWELL_TIME = 0.1  # for the last zero to leave, or be sent again


def planar_pose(position: Any, q: Any) -> Pose2:
    return Pose2(position.x, position.y, math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2))


class RosBase:
    """A command lasts `command_timeout` seconds unless renewed. Each new subscriber is sent zeros first, since it may
    still be running on a dead program's last command. It can be opened again after `close`."""

    def __init__(self, session: Session, wheels: Wheels, nominal_track: float, command_timeout: float) -> None:
        settings, self._session, self._timeout = session.settings, session, command_timeout
        self._motion, self._bumpers, self._volts = Motion(wheels, nominal_track), bumpers.Bumpers(), math.nan
        self._odometry_times, self._gyro_times = session.stamp_map(), session.stamp_map()
        self._odometry: Odometry | None = None
        self._stamp, self._made_at = 0.0, time.monotonic()
        self._expiry, self._sent_at, self._zeros_until, self._matches = math.inf, -math.inf, -math.inf, 0
        self._is_lost = False
        self._sent_by_wall = -math.inf

        self.commander = Commander(
            session.node, settings.full_name(settings.cmd_vel), settings.command_type, settings.base_frame
        )
        self.odom = session.listen(settings.odom, "odom", ["nav_msgs/msg/Odometry"], self._hear_odometry)
        self.extras = {
            key: session.listen(topic, key, kinds, hear)
            for key, topic, kinds, hear in (
                ("imu", settings.imu, ["sensor_msgs/msg/Imu"], self._hear_imu),
                ("battery", settings.battery, ["sensor_msgs/msg/BatteryState"], self._hear_battery),
                ("bumper", settings.bumper, bumpers.KINDS, self._hear_bumper),
            )
            if topic
        }
        session.graph_watchers.append(self._watch_subscribers)
        session.duties.append(self._expire)

    def open(self) -> "RosBase":
        self._session.discover(lambda: self.odom.count and not self.commander.problem, self._made_at)
        return self

    def read(self) -> BaseReading | None:
        session, bumper = self._session, self.extras.get("bumper")
        with session.news:
            odometry, travel, touches = self._odometry, self._motion.odometer.travel, self._bumpers.take()
        if session.problem or not odometry or session.now() - odometry.t > EXPLAINED_SILENCE:
            self._is_lost = True
            self.command(0.0, 0.0)
            is_stuck = session.now() - self.odom.heard_at < EXPLAINED_SILENCE / 2
            stuck = f"the stamps of {self.odom.topic} do not keep time: check its driver and ros2.use_sim_time"
            raise DeviceError(session.problem or (stuck if is_stuck else self.odom.why_silent))
        self._is_lost = False
        return BaseReading(
            odometry,
            bumper="bumper" in touches,
            cliff="cliff" in touches,
            wheel_drop="wheel_drop" in touches,
            battery_volts=self._volts if 0 < self._volts < math.inf else None,
            error=self.commander.problem or (bumper.misfit if bumper else ""),
            wheel_travel=travel,
        )

    def command(self, v: float, omega: float) -> None:
        with self._session.news:
            now, is_moving = self._session.now(), bool(v or omega) and math.isfinite(v + omega)
            if is_moving or self._expiry < math.inf:
                self._zeros_until = now + _ZERO_TIME
            self._expiry = now + self._timeout if is_moving else math.inf
            if now < self._zeros_until or self._session.settings.always_send:
                # By the base's own clock, or ros2_control would drop the command as stale.
                stamp = self._stamp + now - self._odometry.t if self._odometry and self._stamp else 0.0
                self._sent_at = now
                self._sent_by_wall = time.monotonic()
                self.commander.send(*(self._motion.command_for(v, omega) if is_moving else (0.0, 0.0)), max(stamp, 0))

    def close(self) -> None:
        was_moving = self._expiry < math.inf
        self.command(0.0, 0.0)
        time.sleep(_FAREWELL_TIME * was_moving)

    def _expire(self) -> None:
        """Also repeats the zero while the loop does not."""
        with self._session.news:
            now = self._session.now()
            is_zero_due = self._expiry == math.inf and self._sent_at + _ZERO_PERIOD < now < self._zeros_until
            # The loop commands no lost base, and a simulator that waits for a command would stop the time for good.
            is_awaited = self._is_lost and self._session.settings.always_send
            is_zero_due |= is_awaited and time.monotonic() > self._sent_by_wall + _LOST_PERIOD
            if now > self._expiry or is_zero_due:
                self.command(0.0, 0.0)

    def _watch_subscribers(self) -> None:
        self.commander.refresh()
        if self._session.problem:  # there is no time yet to count the zeros by
            return
        with self._session.news:
            if self.commander.matches > self._matches:
                self._zeros_until = self._session.now() + _ZERO_TIME
            self._matches = self.commander.matches

    def _hear_odometry(self, message: Any) -> None:
        stamp, pose = seconds_of(message.header.stamp), message.pose.pose
        if (stamp and stamp == self._stamp) or not math.isfinite(
            sum(at := planar_pose(pose.position, pose.orientation))
        ):
            return
        with self._session.news:
            now = self._session.now()
            t = self._odometry_times.place(stamp, now, time.time()) if stamp else now
            self._motion.add(t, at)
            self._stamp, self._odometry = stamp, Odometry(t, *self._motion.odometer.pose)

    def _hear_imu(self, message: Any) -> None:
        if message.angular_velocity_covariance[0] != -1:  # ROS's mark for a sensor without a gyro
            t = self._gyro_times.place(seconds_of(message.header.stamp), self._session.now(), time.time())
            rates, force = message.angular_velocity, message.linear_acceleration
            self._motion.gyro.add(t, (rates.x, rates.y, rates.z), (force.x, force.y, force.z))

    def _hear_battery(self, message: Any) -> None:
        self._volts = message.voltage

    def _hear_bumper(self, message: Any) -> None:
        with self._session.news:
            self._bumpers.hear(message)
