"""The stick and Stop under real touches, in Chromium at a phone's size."""

import threading
from functools import partial

import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from tests.services.daemon import test_process
from tests.services.dashboard.test_dashboard import open_chromium, served  # noqa: F401

PHONE = (390, 844)
LAPTOP = (1366, 768)
THUMB = 0
FINGER = 1
LONG_TEXT = "the left wheel slips on the carpet by the kitchen door: " * 6
BROWSER_CONNECTIONS = 6  # to one server

wait_for = partial(test_process.wait_for, seconds=30)


class Link:
    """Stands between the page's server and the service, to note requests and to spoil them."""

    def __init__(self, bridge):
        self.commands = []
        self.views = 0
        self.failing = set()
        self.hanging = set()
        self.released = threading.Event()
        self.status_changes = {}
        self._command = bridge.command
        self._view = bridge.view
        bridge.command = self.command
        bridge.view = self.view

    def command(self, asked):
        self.commands.append(asked)
        self._spoil(asked["command"])
        return self._command(asked)

    def view(self):
        self._spoil("view")
        view = self._view()
        view["status"] |= self.status_changes
        self.views += 1
        return view

    def count(self, command):
        return sum(asked["command"] == command for asked in self.commands)

    def pushes(self):
        return [(asked["v"], asked["omega"]) for asked in self.commands if asked["command"] == "drive"]

    def let_the_page_poll(self):
        """By the end, the page has shown a view that was made after the call."""
        enough = self.views + 3
        wait_for(lambda: self.views >= enough)

    def _spoil(self, name):
        if name in self.hanging:
            self.released.wait()
        if name in self.failing:
            raise ConnectionError(f"the {name} was lost")


class Phone:
    def __init__(self, browser, robot, server):
        self.browser = browser
        self.robot = robot
        self.link = Link(server.bridge)
        self._touches = {}
        self.resize(*PHONE)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True, "maxTouchPoints": 5})
        browser.get(server.url)
        wait_for(lambda: self.part("state").text == "idle")

    def part(self, name):
        return self.browser.find_element("id", name)

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def boxes(self, *names):
        script = "return [...arguments].map((name) => document.getElementById(name).getBoundingClientRect().toJSON())"
        return self.browser.execute_script(script, *names)

    def is_in_view(self, name):
        """Whole, and with nothing over it."""
        script = """const box = arguments[0].getBoundingClientRect();
            const { offsetLeft: left, offsetTop: top, width, height } = visualViewport;
            return box.height > 0 && box.left > left - 1 && box.right < left + width + 1
                && box.top > top - 1 && box.bottom < top + height + 1
                && document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2) === arguments[0]"""
        return self.browser.execute_script(script, self.part(name))

    def press(self, finger, name, right=0, down=0):
        [box] = self.boxes(name)
        x = box["x"] + box["width"] / 2 + right
        y = box["y"] + box["height"] / 2 + down
        self._touches[finger] = {"id": finger, "x": x, "y": y}
        self._send("touchStart", self._touches.values())

    def slide(self, finger, right=0, down=0):
        self._touches[finger]["x"] += right
        self._touches[finger]["y"] += down
        self._send("touchMove", self._touches.values())

    def lift(self, finger):
        self._send("touchEnd", [self._touches.pop(finger)])

    def cancel_touches(self):
        if self._touches:
            self._touches.clear()
            self._send("touchCancel", [])

    def tap(self, name):
        self.press(FINGER, name)
        self.lift(FINGER)

    def start_lesson(self):
        Select(self.part("mode")).select_by_value("teach")
        self.part("lesson").send_keys("hall")
        self.tap("teach")
        wait_for(self.part("stick").is_displayed)

    def push_stick(self):
        self.press(THUMB, "stick")
        self.slide(THUMB, down=-60)
        assert self.next_push()[0] > 0.15

    def next_push(self):
        """The first may have left the page before the call, and the second before the touch was handled."""
        enough = self.link.count("drive") + 3
        wait_for(lambda: self.link.count("drive") >= enough)
        return self.link.pushes()[-1]

    def has_let_go(self):
        """The stick has sent its zero, and sends no more though a thumb that is still down moves."""
        wait_for(lambda: self.link.pushes()[-1] == (0, 0))
        sent = self.link.count("drive")
        if THUMB in self._touches:
            self.slide(THUMB, down=-20)
        self.link.let_the_page_poll()
        return self.link.count("drive") == sent

    def _send(self, kind, touches):
        self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": list(touches)})


@pytest.fixture(scope="module")
def chromium():
    with open_chromium() as driver:
        yield driver


@pytest.fixture
def phone(chromium, served):  # noqa: F811
    phone = Phone(chromium, *served)
    yield phone
    phone.cancel_touches()
    chromium.get("about:blank")
    phone.link.released.set()


def test_a_resting_thumb_drives_nothing_and_news_moves_nothing(phone):
    link = phone.link
    phone.start_lesson()
    phone.press(THUMB, "stick", right=30, down=50)
    phone.slide(THUMB, right=4, down=-5)
    assert phone.next_push() == (0, 0)
    phone.press(FINGER, "stick", down=-70)
    phone.slide(FINGER, right=-40)
    phone.lift(FINGER)
    assert phone.next_push() == (0, 0)
    assert (set(link.pushes()), phone.robot.moving_until) == ({(0, 0)}, 0)
    phone.slide(THUMB, right=-4, down=-80)
    assert phone.next_push() == pytest.approx((0.3, 0))
    phone.lift(THUMB)
    assert phone.has_let_go()

    def layout():
        return phone.boxes("stop", "mode", "stick", "pause", "plan", "progress", "camera")

    for size in (PHONE, LAPTOP):
        phone.resize(*size)
        link.status_changes = {"reason": "", "warnings": []}
        link.let_the_page_poll()
        before = layout()
        link.status_changes = {"reason": LONG_TEXT, "warnings": [LONG_TEXT] * 3, "reckoning": True}
        link.let_the_page_poll()
        phone.browser.execute_script(
            """document.getElementById("place").click();
            Object.assign(document.getElementById("camera"), { width: 1280, height: 400 });"""
        )
        assert layout() == before
        wait_for(lambda: phone.part("message").text)
        assert layout() == before
        assert phone.is_in_view("stop")


def test_the_stick_lets_go_until_it_is_touched_anew(phone):
    def lose(request):
        phone.link.failing = {request}
        wait_for(lambda: phone.link.pushes()[-1] == (0, 0))
        phone.link.failing = set()

    phone.start_lesson()
    for name, mishap in {
        "a cancelled touch": phone.cancel_touches,
        "a hidden page": lambda: phone.browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))"),
        "a lost push": lambda: lose("drive"),
        "a lost view": lambda: lose("view"),
        "a turned phone": lambda: phone.resize(*reversed(PHONE)),
    }.items():
        phone.push_stick()
        mishap()
        assert phone.has_let_go(), name
        phone.cancel_touches()


def test_stop_acts_at_the_first_touch_and_releases_the_stick(phone):
    phone.start_lesson()
    phone.push_stick()
    wait_for(lambda: any(phone.robot.body.wheel_command))
    phone.press(FINGER, "stop")
    wait_for(lambda: "Press Reset" in phone.part("reason").text and not any(phone.robot.body.wheel_command))
    assert phone.has_let_go()
    phone.slide(FINGER, down=20)
    phone.cancel_touches()

    def touch_while_scrolling():
        phone.press(THUMB, "plan")
        for _ in range(3):
            phone.slide(THUMB, down=-30)
        wait_for(lambda: phone.browser.execute_script("return scrollY"))
        phone.press(FINGER, "stop")

    def actions():
        return webdriver.ActionChains(phone.browser, duration=0)

    ways = [
        lambda: phone.tap("stop"),
        touch_while_scrolling,
        lambda: actions().click_and_hold(phone.part("stop")).perform(),
        lambda: actions().release().send_keys(Keys.ESCAPE).perform(),
        lambda: phone.part("stop").send_keys(Keys.ENTER),
        lambda: phone.part("stop").send_keys(Keys.SPACE),
        lambda: phone.browser.execute_script("arguments[0].click()", phone.part("stop")),  # as a screen reader does
    ]
    for stops, way in enumerate(ways, 2):
        way()
        wait_for(lambda stops=stops: phone.link.count("stop") >= stops)
        phone.cancel_touches()
    phone.link.let_the_page_poll()
    assert phone.link.count("stop") == 1 + len(ways)


def test_stop_overtakes_requests_that_hang(phone):
    phone.link.hanging = {"follow"}
    phone.browser.execute_script("for (let i = 0; i < 10; i++) arguments[0].click()", phone.part("go"))
    wait_for(lambda: phone.link.count("follow") >= BROWSER_CONNECTIONS)
    phone.tap("stop")
    wait_for(lambda: "Press Reset" in phone.part("reason").text)
    assert (phone.link.count("stop"), phone.part("message").text) == (1, "")


def test_a_failed_stop_warns_until_one_succeeds_and_old_values_look_old(phone):
    link = phone.link

    def is_warning():
        return phone.is_in_view("stop-warning") and "emergency stop" in phone.part("stop-warning").text

    def is_speed_struck_out():
        return phone.part("speed").value_of_css_property("text-decoration-line") == "line-through"

    phone.start_lesson()
    link.failing = {"stop"}
    phone.tap("stop")
    wait_for(lambda: "the stop was lost" in phone.part("stop-warning").text)
    phone.push_stick()
    phone.lift(THUMB)
    phone.tap("place")
    wait_for(lambda: phone.part("message").text)
    assert is_warning()
    phone.browser.execute_script("scrollTo(0, 9999)")
    assert (is_warning(), phone.is_in_view("stop")) == (True, True)
    phone.browser.execute_cdp_cmd("Emulation.setPageScaleFactor", {"pageScaleFactor": 2.5})
    wait_for(lambda: is_warning() and phone.is_in_view("stop"))
    phone.browser.execute_cdp_cmd("Emulation.setPageScaleFactor", {"pageScaleFactor": 1})
    wait_for(lambda: phone.boxes("stop")[0]["width"] > 100)
    link.failing = set()
    phone.tap("stop")
    wait_for(lambda: not phone.part("stop-warning").is_displayed() and not is_speed_struck_out())

    link.hanging = {"view", "stop"}
    phone.tap("stop")
    wait_for(lambda: is_warning() and is_speed_struck_out() and phone.part("state").text == "offline")
    link.released.set()
    wait_for(lambda: not is_speed_struck_out())
