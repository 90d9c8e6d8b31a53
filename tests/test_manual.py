"""The manual names every key, command and page that there is."""

import inspect
import re
import textwrap
from typing import get_args

from runtime.loop import Loop
from runtime.mission.mission import OUTCOMES, State
from services.config.robot import RobotConfig
from services.daemon.messages import Command
from services.storage.validation import _keys
from tests.conftest import ROOT

PAGES = {path: path.read_text() for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))}


def test_every_key_of_robot_toml_is_explained():
    text = "".join(PAGES[ROOT / f"docs/{name}.md"] for name in ("configuration", "ros2"))
    named = {word for span in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"\w+", span)}
    assert {key[-1] for key in _keys(RobotConfig) if key[:2] not in (("sim", "camera"), ("sim", "body"))} <= named


def test_every_socket_command_has_its_own_row():
    assert set(get_args(Command)) <= set(re.findall(r"(?m)^\| `(\w+)` \|", PAGES[ROOT / "docs/interfaces.md"]))


def test_every_link_leads_somewhere():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", text):
            target = path.parent / file if file else path
            assert target.exists(), (path, file)
            headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(target, ""))
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings
            ], (path, anchor)


def test_the_architecture_page_shows_the_loops_own_step_and_every_state_of_a_mission():
    page = PAGES[ROOT / "docs/architecture.md"]
    shown = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert textwrap.indent(shown, 8 * " ") in inspect.getsource(Loop.tick)
    assert set(get_args(State)) - set(OUTCOMES) <= set(re.findall(r"(?m)^\| `([\w ]+)` \|", page))
