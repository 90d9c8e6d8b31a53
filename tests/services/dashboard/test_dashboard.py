"""A real browser on the real page, with the loop turning in a thread."""

import http.client
import math
import os
import shutil
import socket
import threading
import time

import pytest
from selenium import webdriver
from selenium.webdriver.support.select import Select

from runtime import FollowerSettings
from services.dashboard import bridge
from services.dashboard.local_users import may_connect, peer_user
from services.dashboard.server import Dashboard
from tests.services.daemon.test_process import wait_for

TOKEN = "only for this test"
NOBODY = 65534
MARKUP = "<img src=x onerror=alert(1)><b>hall"


@pytest.fixture
def served(bench, short_path, public_data):
    (short_path / f"{MARKUP}.npz").touch()
    robot, done = bench("kobuki", routes={"folder": short_path}), threading.Event()
    robot.tamper = lambda frame: time.sleep(0.015) or frame
    floor_map = public_data / "maps/nav2/depot.yaml"
    server = Dashboard(bridge.Bridge(short_path / "s", floor_map, FollowerSettings()), "127.0.0.1", 0, TOKEN)
    loop = threading.Thread(target=robot.run, args=(math.inf, lambda _: robot.ticks.clear() or done.is_set()))
    for thread in (loop, threading.Thread(target=server.serve_forever)):
        thread.start()
    yield robot, server
    done.set()
    server.shutdown()
    server.server_close()
    loop.join()


def open_chromium():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("install chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in (*flags.split(), "disable-sync", "window-size=1280,1000", *["no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@pytest.fixture
def browser():
    with open_chromium() as driver:
        yield driver


def test_send_watch_and_stop(served, browser, tmp_path):
    robot, server = served
    browser.get(server.url)

    def part(name):
        return browser.find_element("id", name)

    def go_then_stop():
        part("go").click()
        wait_for(lambda: part("state").text == "following" and any(robot.body.wheel_command))
        wait_for(lambda: float(part("progress").get_attribute("value")) > 0.02)
        part("stop").click()
        wait_for(lambda: "Press Reset" in part("reason").text and max(map(abs, robot.body.wheel_speeds)) < 0.001)
        assert robot.daemon.mailbox.status()["event"] == "halted"
        part("reset").click()
        wait_for(lambda: part("state").text == "idle")

    wait_for(lambda: part("state").text == "idle")
    assert [option.get_attribute("textContent") for option in Select(part("taught")).options] == [MARKUP]
    Select(part("mode")).select_by_value("file")
    (file := tmp_path / f"{MARKUP}.csv").write_text("x;y\n2,5;oops\n", encoding="utf-16")
    part("file").send_keys(str(file))
    part("go").click()
    wait_for(lambda: f"{MARKUP}.csv, row 2" in part("message").text)

    (file := tmp_path / f"{MARKUP}2.csv").write_text("x;y\n9,5;0\n", encoding="utf-16")
    part("file").send_keys(str(file))
    wait_for(lambda: f"{file.name}, 1 point: 9.50 m" in part("hint").text)
    go_then_stop()
    assert part("hint").text == file.name
    assert not browser.find_elements("css selector", "img, b")
    assert int(part("features").text) > 50
    assert part("battery").text == "16.0 V"

    Select(part("mode")).select_by_value("waypoints")
    time.sleep(0.4)
    for right, down in ((0, 0), (0, -140)):
        webdriver.ActionChains(browser).move_to_element_with_offset(part("plan"), right, down).click().perform()
    wait_for(lambda: "2 points" in part("hint").text)
    shown = part("hint").text
    assert 0.03 < float(shown.split()[-2]) <= 0.1  # its swing
    go_then_stop()
    assert shown.split()[3] == f"{robot.daemon.mailbox.status()['route']['length']:.2f}"
    assert robot.daemon.mailbox.path()[-1] == pytest.approx([2, 1.9], abs=0.15)

    Select(part("mode")).select_by_value("goal")
    part("start").send_keys("13, 7.7, 0deg")
    time.sleep(0.4)
    part("plan").click()
    go_then_stop()
    assert robot.daemon.mailbox.path()[-1] == pytest.approx([2.1, 0], abs=0.2)


def post(server, body, **headers):
    connection = http.client.HTTPConnection(*server.server_address, timeout=30)
    connection.request("POST", "/api/command", body, headers)
    return connection.getresponse().status


def test_only_the_page_itself_may_command_and_its_route_ends_with_it(served, monkeypatch):
    robot, server = served
    follow, key = '{"command": "follow", "waypoints": [[30, 0]]}', f"Bearer {TOKEN}"
    wait_for(lambda: robot.daemon.mailbox.status()["state"] == "idle")
    assert post(server, follow) == post(server, follow, Authorization="Bearer guess") == 403
    assert post(server, follow, Authorization=key, Origin="http://example.test") == 403
    assert post(server, "[", Authorization=key) == post(server, '{"command": "shutdown"}', Authorization=key) == 400
    assert post(server, follow, Authorization="Bearer") == 403
    server.trusts_local_users = True
    with monkeypatch.context() as patch:
        patch.setattr("services.dashboard.server.peer_user", lambda _: NOBODY)
        assert post(server, follow, Authorization="Bearer") == 403
    assert post(server, follow) == post(server, follow, Authorization="Bearer", Host="example.test") == 403
    assert robot.moving_until == 0

    monkeypatch.setattr(bridge, "PAGE_TIMEOUT", math.inf)
    assert post(server, follow, Authorization="Bearer") == 200
    wait_for(lambda: any(robot.body.wheel_command))
    monkeypatch.setattr(bridge, "PAGE_TIMEOUT", 0.1)
    wait_for(lambda: robot.daemon.mailbox.status()["state"] == "idle", 10)


def test_only_loopback_without_a_chosen_token_trusts_local_users(monkeypatch):
    monkeypatch.setattr(Dashboard, "server_bind", lambda _: None)
    monkeypatch.setattr(Dashboard, "server_activate", lambda _: None)
    for host, token, trusts in (("localhost", None, True), ("localhost", TOKEN, False), ("0.0.0.0", None, False)):
        with Dashboard(None, host, 0, token) as server:
            assert (len(server.token) > 16, server.trusts_local_users) == (True, trusts)


def test_a_local_user_is_known_only_while_connected_and_needs_the_right_to_the_socket(short_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with socket.create_connection(listener.getsockname()):
            accepted, _ = listener.accept()
            assert peer_user(accepted) == os.geteuid()
        with accepted:
            assert peer_user(accepted) is None
    (path := short_path / "s").touch()
    for folder_mode, mode, may in ((0o755, 0o660, False), (0o750, 0o666, False), (0o755, 0o666, True)):
        short_path.chmod(folder_mode)
        path.chmod(mode)
        assert may_connect(NOBODY, path) == may
