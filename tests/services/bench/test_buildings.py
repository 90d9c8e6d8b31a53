import json
import subprocess
import sys

import numpy as np
import pytest

from hal.engine.files import load_building
from runtime.core.geometry import moved_points
from services.bench.buildings import building_jobs, buildings_report, random_route
from tests.conftest import ROOT


def test_routes_are_long_free_and_the_same_for_a_seed(public_data):
    jobs = building_jobs(public_data / "worlds", ["warehouse", "hospital"], 100, None)
    assert len({(job["world"], job["seed"]) for job in jobs}) == 20
    building = load_building(jobs[0]["world"])
    start, route, _ = random_route(building, 3)
    assert 10 <= route.length <= 20
    assert route.v.max() == pytest.approx(0.45, abs=0.01)
    assert building.floor_map.clearance_at(moved_points(start, np.column_stack([route.x, route.y]))).min() > 0.4
    assert random_route(building, 3)[0] == start


def test_the_report_keeps_failures_contacts_and_holds():
    good = {"group": "hospital", "label": "", "seed": 1, "state": "arrived", "reason": "", "length": 10}
    good |= {"clearance": 0.3, "ale": 0.01, "te": 0.02, "holds": {"obstacle": 1}}
    bad = good | {"seed": 2, "state": "holding", "reason": "why", "clearance": -0.01, "te": 1.0}
    lines = buildings_report([good, bad]).replace(" ", "").splitlines()
    assert "|hospital|1/2|1|20|1.0(1.0)|51.0(100.0)|obstacle2|" in lines
    assert lines[-1] == "hospital2:holding,why"


def test_sim_drives_in_the_engine_from_a_start(trajservo, tmp_path):
    (tmp_path / "route.csv").write_text("x,y\n0.9,0\n")
    world = "--world", "painted-room", "--start", "-3,1,180deg", "--sill", 0.4
    done = trajservo("sim", "route.csv", *world, "--speed", 0.45, "--no-video", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["state"]) == (0, "arrived")
    assert result["te"] < 0.08


def test_robot_toml_names_a_world_beside_it(trajservo, tmp_path):
    (tmp_path / "robot").mkdir()
    box = "<visual><pose>2 0 .5 0 0 0</pose><geometry><box><size>1 1 1</size></box></geometry></visual>"
    (tmp_path / "robot/box.sdf").write_text(f"<sdf><model><link>{box}</link></model></sdf>")
    config = 'camera.driver = "sim"\nbase.driver = "kobuki"\nsim = {world = "box.sdf", speed = 100}\n'
    (tmp_path / "robot/robot.toml").write_text(config)
    checks = json.loads(trajservo("doctor", "--config", "robot/robot.toml", "--json").stdout)["checks"]
    assert {check["name"] for check in checks if check["result"] == "ok"} >= {"base", "camera"}


def test_without_the_extra_one_line_says_what_to_install(tmp_path):
    program = "import sys; sys.modules['mujoco'] = None; from services.cli import main; main()"
    arguments = [sys.executable, "-c", program, "sim", "SS", "--world", "a.world", "--out", tmp_path]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "needs mujoco: run pip install 'trajservo[engine]'" in done.stderr
