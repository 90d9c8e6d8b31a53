"""The drivers' one node, and the thread that spins it. Both last as long as the process, since discovery is slow."""

import atexit
import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from hal.ros2.loading import ros, start_context
from hal.ros2.settings import RosSettings
from hal.ros2.stamps import SimTime, StampMap, seconds_of
from hal.ros2.topics import Listener

DISCOVERY_TIME = 5.0  # seconds
EXPLAINED_SILENCE = 1.0  # the supervisor has long stopped the robot by then; the driver adds the cause

_DUTY_PERIOD, _GRAPH_PERIOD = 0.02, 0.25

log = logging.getLogger(__name__)


class Session:
    """Callbacks hold `news` only to store what they got, and then notify it."""

    def __init__(self, settings: RosSettings) -> None:
        self.settings, self.news = settings, threading.Condition()
        self._context = start_context(settings.domain_id, [])
        self.node = ros("rclpy.node").Node(
            "trajservo_drivers",
            namespace=settings.namespace,
            context=self._context,
            enable_rosout=False,
            start_parameter_services=False,
        )
        self.duties: list[Callable[[], None]] = []  # called every few milliseconds
        self.graph_watchers: list[Callable[[], None]] = []
        self.listeners: list[Listener] = []
        self.failure = ""
        self._sim_time = SimTime() if settings.use_sim_time else None
        # Best effort, since a reliable subscription holds back every later time until a lost one is sent again.
        self._clock = self._sim_time and self.listen(
            "/clock", "use_sim_time", ["rosgraph_msgs/msg/Clock"], self._tick, "best_effort"
        )
        self._is_closed = False
        self._thread = threading.Thread(target=self._spin, name="ros2", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def now(self) -> float:
        return self._sim_time.now if self._sim_time else time.monotonic()

    def stamp_map(self, latency: float = 0.0, learns_latency: bool = False) -> StampMap | SimTime:
        return self._sim_time or StampMap(latency, learns_latency)

    def listen(
        self, topic: str, key: str, kinds: Sequence[str], hear: Callable[[Any], None], reliability: str = ""
    ) -> Listener:
        name = self.settings.full_name(topic)
        self.listeners.append(
            listener := Listener(self.node, name, key, kinds, hear, self.now, reliability or self.settings.reliability)
        )
        self.graph_watchers.append(listener.refresh)
        return listener

    @property
    def problem(self) -> str:
        if self._clock and not (self._clock.count and self._clock.is_published):
            return self.failure or self._clock.why_silent
        return self.failure

    def discover(self, is_found: Callable[[], object], since: float) -> None:
        """Wait for something that was first looked for at the monotonic time `since`."""
        while (self.problem or not is_found()) and time.monotonic() < since + DISCOVERY_TIME:
            time.sleep(_DUTY_PERIOD)

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._thread.join()
            self.node.destroy_node()
            self._context.try_shutdown()

    def _tick(self, message: Any) -> None:
        with self.news:
            if self._sim_time:
                self._sim_time.hear(seconds_of(message.clock))
            self.news.notify_all()

    def _spin(self) -> None:
        executor = ros("rclpy.executors").SingleThreadedExecutor(context=self._context)
        executor.add_node(self.node)
        watched_at = -math.inf
        while not self._is_closed:
            try:
                for duty in self.duties:
                    duty()
                if time.monotonic() - watched_at > _GRAPH_PERIOD:
                    watched_at = time.monotonic()
                    for watcher in self.graph_watchers:
                        watcher()
                executor.spin_once(_DUTY_PERIOD)
            except Exception as error:  # commands must go on expiring
                if not self.failure:
                    log.exception("ROS 2 failed")
                self.failure = f"ROS 2 raised {error!r}: restart the service"
                time.sleep(_DUTY_PERIOD)
        with suppress(Exception):
            executor.shutdown()
