"""A subscription that takes its type and quality of service from whoever publishes, and can say why it is silent."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from hal.ros2.loading import interface, ros
from runtime.devices import Clock
from runtime.errors import InputError

_DEPTH = 4  # enough to pair two cameras, too few for a backlog


def mismatch(offered: Any, requested: Any) -> str:
    """Why these two qualities of service cannot talk; empty if they can."""
    qos = ros("rclpy.qos")
    verdict, reason = qos.qos_check_compatible(offered, requested)
    return str(reason).removeprefix("ERROR: ").split(";")[0] if verdict == qos.QoSCompatibility.ERROR else ""


def quiet(kind: str) -> Any:
    """Event callbacks that leave a mismatch for us to report, once."""
    events = ros("rclpy.publisher" if kind == "Publisher" else "rclpy.subscription")
    return getattr(events, f"{kind}EventCallbacks")(use_default_callbacks=False)


class Listener:
    """`refresh` and `hear` run on the thread that spins the node. `key` is the setting that names the topic."""

    def __init__(
        self,
        node: Any,
        topic: str,
        key: str,
        kinds: Sequence[str],
        hear: Callable[[Any], None],
        clock: Clock,
        reliability: str = "auto",
    ) -> None:
        self.topic, self.key, self.kind = topic, key, ""
        self.count, self.heard_at = 0, -math.inf
        self.is_published = False
        self.misfit = ""  # why what is published cannot reach us
        self._node, self._kinds, self._hear, self._clock, self._reliability = node, kinds, hear, clock, reliability
        self._subscription: Any = None
        self._terms: object = None

    @property
    def why_silent(self) -> str:
        if not self.is_published:
            return f"nothing publishes {self.topic}: start its driver, and check ros2.{self.key} and ROS_DOMAIN_ID"
        return (
            self.misfit or f"{self.topic} has a publisher but is silent: check its driver, its device and the network"
        )

    def refresh(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        fitting = [publisher for publisher in publishers if publisher.topic_type in self._kinds]
        misfit = ""
        if fitting:
            try:
                misfit = self._subscribe(fitting[0].topic_type, [publisher.qos_profile for publisher in fitting])
            except InputError as error:
                misfit = f"{self.topic} cannot be read, since {error}"
        elif publishers:
            found, wanted = publishers[0].topic_type, " or ".join(self._kinds)
            misfit = f"{self.topic} has the wrong type, {found} and not {wanted}: set ros2.{self.key}"
        self.misfit, self.is_published = misfit, bool(publishers)

    def _subscribe(self, kind: str, offers: list[Any]) -> str:
        qos = ros("rclpy.qos")
        is_reliable = all(offer.reliability == qos.ReliabilityPolicy.RELIABLE for offer in offers)
        is_reliable = {"auto": is_reliable, "reliable": True, "best_effort": False}[self._reliability]
        is_latched = all(offer.durability == qos.DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        request = qos.QoSProfile(
            depth=_DEPTH,
            reliability=qos.ReliabilityPolicy.RELIABLE if is_reliable else qos.ReliabilityPolicy.BEST_EFFORT,
            durability=qos.DurabilityPolicy.TRANSIENT_LOCAL if is_latched else qos.DurabilityPolicy.VOLATILE,
        )
        if (terms := (kind, is_reliable, is_latched)) != self._terms:
            message_class = interface(kind)
            if self._subscription:
                self._node.destroy_subscription(self._subscription)
            self._terms, self.kind = terms, kind
            self._subscription = self._node.create_subscription(
                message_class, self.topic, self._take, request, event_callbacks=quiet("Subscription")
            )
        if all(reasons := [mismatch(offer, request) for offer in offers]):
            return f'{self.topic} has a mismatched quality of service ({reasons[0]}): set ros2.reliability = "auto"'
        return ""

    def _take(self, message: Any) -> None:
        self._hear(message)
        self.count, self.heard_at = self.count + 1, self._clock()
