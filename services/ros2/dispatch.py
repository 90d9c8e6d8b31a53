"""Routes on their way to the service. Planning may take long, so it has a thread and a connection of its own."""

import math
import statistics
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2, wrap_angle
from runtime.devices import Clock
from runtime.errors import InputError, Refused
from services.client import Client
from services.ros2.paths import moved_rows, waypoints_ahead
from services.ros2.whereabouts import POSE_AGE, Sighting, Status

THERE_ALREADY = -1  # in place of a route's id
ANSWER_TIME = 10.0  # seconds, after which the service counts as hung

_PLANNING_TIME = 120.0
_AT_GOAL, _AT_GOAL_YAW = 0.02, 0.03
_LAST_STRETCH = 0.2  # metres, in which a new path to the same goal would only unsettle the arrival
_SAME_GOAL = 0.04
_PAUSE_POLL = 0.1
_MOST_RESENDS = 4
_END_TOLERANCE = 0.02  # metres that a route's end may lie off the goal; about one frame's travel
_ASKEW_TOLERANCE = 0.01  # and so much more for each metre to there
_TOO_NEAR_TO_RESEND = 0.06  # metres
_FRAME_WAIT = 0.3  # seconds
_FRAME_POLL = 0.02


@dataclass(eq=False)
class Order:
    rows: Floats | None = None  # (x, y, yaw) in the bridge's frame
    place: str = ""
    route_id: Future[int] = field(default_factory=Future)
    is_withdrawn: bool = False


def is_driving(status: Status, route_id: int) -> bool:
    return status["state"] in ("following", "holding") and (status["route"] or {}).get("id") == route_id


class Dispatcher:
    """Only the newest order waits. Routes are tied to the connection, so they stop when the bridge dies."""

    def __init__(
        self, connect: Callable[[float], Client], sighting: Callable[[], Sighting | None], clock: Clock
    ) -> None:
        self._connect, self._sighting, self._clock = connect, sighting, clock
        self._changed = threading.Condition()
        self._waiting: Order | None = None
        self._in_hand: Order | None = None
        self._client: Client | None = None
        self._running: tuple[int, Floats | None] = THERE_ALREADY, None  # our newest route, and its last row
        self._delays = deque([0.05] * 3, maxlen=5)  # from sending a route to its start
        threading.Thread(target=self._run, name="routes", daemon=True).start()

    def submit(self, order: Order) -> None:
        with self._changed:
            if self._waiting:
                self._waiting.route_id.cancel()
            self._waiting = order
            self._changed.notify()

    def withdraw(self) -> None:
        """What has not started yet never will, or is stopped as it does."""
        with self._changed:
            if self._waiting:
                self._waiting.route_id.cancel()
            if self._in_hand:
                self._in_hand.is_withdrawn = True
            self._waiting = None

    def stop_own(self) -> None:
        """Another client's route is left alone."""
        self.withdraw()
        with suppress(ConnectionError, Refused), self._connect(ANSWER_TIME) as client:
            if is_driving(client.status(), self._running[0]):
                client.stop()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                order = self._in_hand = self._waiting
                self._waiting = None
            if order:
                try:
                    self._carry_out(order)
                except Exception as error:  # the next order deserves its turn
                    if isinstance(error, Refused):  # perhaps by a stop, which the waiting order must not undo
                        self.withdraw()
                    order.route_id.set_exception(error)

    def _carry_out(self, order: Order) -> None:
        client, status = self._connected()
        # A new route would end a pause, and Nav2 sends one every second.
        was_paused = status["event"] == "paused"
        while status["event"] == "paused" and not (order.is_withdrawn or self._waiting):
            with self._changed:
                self._changed.wait(_PAUSE_POLL)
            status = client.status()
        is_resumed = status["state"] in ("following", "holding") and status["event"] != "paused"
        if order.is_withdrawn or (was_paused and not is_resumed):
            order.route_id.cancel()
            return
        if order.rows is None:
            route_id = self._go(client, order.place)
            self._running = route_id, None
        else:
            route_id = self._follow(client, order, order.rows, status)
            client = self._client or client
        with self._changed:
            is_withdrawn = order.is_withdrawn
        if is_withdrawn and is_driving(client.status(), route_id):
            client.stop()
        order.route_id.set_result(route_id)

    def _connected(self) -> tuple[Client, Status]:
        if self._client:
            with suppress(ConnectionError):
                return self._client, self._client.status()
        self._client, self._running = None, (THERE_ALREADY, None)
        self._client = self._connect(_PLANNING_TIME)
        return self._client, self._client.status()

    def _go(self, client: Client, place: str) -> int:
        """A name that is no place may be a taught route's."""
        site = client.site()
        names = [[entry["name"].casefold() for entry in site[kind]] for kind in ("places", "routes")]
        if place.casefold() in names[1] and place.casefold() not in names[0]:
            return int(client.request("repeat", name=place, stop_on_disconnect=True)["route_id"])
        if is_driving(client.status(), self._running[0]):
            client.stop()
        return int(client.request("go", places=[place], stop_on_disconnect=True)["route_id"])

    def _follow(self, client: Client, order: Order, rows: Floats, status: Status) -> int:
        """The service lays a route from where the robot is when it starts. For a moving robot that can only be guessed,
        so a route that has come to lie off its goal is sent again."""
        points = self._points_from_start(rows, status)
        running, goal = self._running
        reach = _reach(points)
        if reach < _LAST_STRETCH and goal is not None and is_driving(status, running) and _same(goal, rows[-1]):
            return running
        is_facing = all(abs(wrap_angle(yaw)) < _AT_GOAL_YAW for point in points for yaw in point[2:])
        if reach < _AT_GOAL and is_facing and status["state"] in ("idle", "arrived"):
            return THERE_ALREADY
        with ExitStack() as stack:

            def open_spare() -> Client:
                """It is announced before the route that it may mend, so that any stop or pause of that one beats it."""
                spare = self._connect(_PLANNING_TIME)
                stack.callback(self._close_unless_kept, spare)
                spare.announce()
                return spare

            spare = open_spare() if status["v"] or status["omega"] else None
            status = self._send(client, points, rows)
            for _ in range(_MOST_RESENDS):
                if not (spare and self._is_misplaced(client, order, status, points[-1], rows[-1])):
                    break
                next_spare = open_spare()
                try:
                    points = self._points_from_start(rows, status)
                    if _reach(points) < _TOO_NEAR_TO_RESEND:
                        break
                    status = self._send(spare, points, rows)
                except InputError:  # the route that runs is better than none
                    break
                except Refused:  # perhaps by a stop, which the waiting order must not undo
                    self.withdraw()
                    break
                client.close()
                client = self._client = spare
                spare = next_spare
        return self._running[0]

    def _close_unless_kept(self, client: Client) -> None:
        if client is not self._client:
            client.close()

    def _points_from_start(self, rows: Floats, status: Status) -> list[list[float]]:
        """Seen from where the robot will be when a route that is sent now starts."""
        if not (seen := self._sighting()):
            raise Refused(f"not ready: {status['reason']}")
        robot = seen.at(self._clock() - POSE_AGE + statistics.median(self._delays))
        return waypoints_ahead(moved_rows(robot.inverse(), rows))

    def _send(self, client: Client, points: list[list[float]], rows: Floats) -> Status:
        sent_at = self._clock()
        try:
            reply = client.request("follow", waypoints=points, stop_on_disconnect=True)
        except InputError as error:
            raise InputError(f"the path cannot be driven: {error}") from error
        self._delays.append(self._clock() - sent_at)
        self._running = int(reply["route_id"]), rows[-1]
        return dict(reply["status"])

    def _is_misplaced(self, client: Client, order: Order, status: Status, end: list[float], goal: Floats) -> bool:
        """Whether the running route ends off the goal, while it is still the one that is wanted."""
        deadline = self._clock() + _FRAME_WAIT
        while is_driving(status, self._running[0]) and status["event"] != "paused":
            if order.is_withdrawn or self._waiting:
                break
            # Between frames the pose on the route runs on by the wheels, and the service's own pose does not.
            if status["features"]:
                seen = self._sighting()
                if not (seen and (origin := seen.route_origin(status))):
                    break
                error = math.dist((origin @ Pose2(end[0], end[1]))[:2], goal[:2])
                return error > _END_TOLERANCE + _ASKEW_TOLERANCE * math.hypot(end[0], end[1])
            if self._clock() > deadline:
                break
            with self._changed:
                self._changed.wait(_FRAME_POLL)
            status = client.status()
        return False


def _reach(points: list[list[float]]) -> float:
    return max(math.hypot(*point[:2]) for point in points)


def _same(first: Floats, second: Floats) -> bool:
    gap = Pose2(*(first - second))
    return math.hypot(gap.x, gap.y) < _SAME_GOAL and not abs(math.sin(gap.yaw / 2)) > _AT_GOAL_YAW
