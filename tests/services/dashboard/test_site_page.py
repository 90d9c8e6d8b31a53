"""The real service with its workers, the real page in Chromium at a phone's width, and the command line beside it."""

import json
import math
import time

import pytest
from selenium import webdriver
from selenium.webdriver.support.select import Select

from services.client import Client
from tests.services.daemon.test_process import wait_for
from tests.services.dashboard.test_dashboard import TOKEN, browser, post, served  # noqa: F401
from trajservo import InputError

NAME = "<b>Café</b> ../a\\b"


def test_teach_name_and_go_from_a_phone(served, browser, trajservo, tmp_path):  # noqa: F811
    robot, server = served
    socket = robot.config.service.socket
    next(socket.parent.glob("*.npz")).unlink()
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 375, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    )
    browser.get(server.url)

    def part(name):
        return browser.find_element("id", name)

    def name_this_spot(name):
        part("place-name").send_keys(name)
        part("place").click()
        wait_for(lambda: not part("place-name").get_attribute("value"))

    wait_for(lambda: part("state").text == "idle")
    Select(part("mode")).select_by_value("teach")
    name_this_spot(NAME)
    part("lesson").send_keys("hall")
    part("teach").click()
    wait_for(part("stick").is_displayed)
    webdriver.ActionChains(browser).click_and_hold(part("stick")).move_by_offset(0, -80).perform()
    wait_for(lambda: robot.body.pose.x > 0.7)
    webdriver.ActionChains(browser).release().perform()
    wait_for(lambda: max(map(abs, robot.body.wheel_speeds)) < 0.001)
    stale = json.dumps({"command": "drive", "v": 0.3, "beat": time.monotonic() - 1})
    assert post(server, stale, Authorization=f"Bearer {TOKEN}") == 409
    name_this_spot("end")
    browser.save_screenshot(tmp_path / "teach.png")
    part("finish").click()
    wait_for(part("teach").is_displayed)

    Select(part("mode")).select_by_value("site")
    wait_for(lambda: len(browser.find_elements("css selector", "#places button")) == 2)
    first = browser.find_element("css selector", "#places button")
    assert (first.text, browser.find_elements("css selector", "b")) == (NAME, [])
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    first.click()
    wait_for(lambda: part("hint").text == f"Going to {NAME}.")
    wait_for(lambda: part("state").text == "arrived", 200)
    browser.save_screenshot(tmp_path / "site.png")
    assert (math.hypot(*robot.body.pose[:2]) < 0.02, abs(robot.body.pose.yaw) < 0.02) == (True, True)
    browser.get("about:blank")

    assert json.loads(trajservo("where", "--socket", socket, "--json").stdout)["place"] == NAME
    assert "desk" in trajservo("places", "--socket", socket, "--rename", "END", "desk").stdout
    missed = trajservo("go", "dask", "--socket", socket)
    assert (missed.returncode, "did you mean 'desk'" in missed.stderr) == (2, True)
    assert trajservo("go", "Desk", "--socket", socket).returncode == 0
    with Client(socket) as client:
        assert client.where()["place"] == "desk"
        with pytest.raises(InputError, match="exists"):
            client.place("DESK")
        client.request("remove", place="desk")
        assert [place["name"] for place in client.site()["places"]] == [NAME]
