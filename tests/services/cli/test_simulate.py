import json

import cv2
import pytest

from services.cli.app import app


def test_sim_drives_a_file_and_saves_its_pictures(trajservo, tmp_path):
    (tmp_path / "short $x$.csv").write_text("x,y\n0.6,0.05\n")
    done = trajservo("sim", "short $x$.csv", "--world", "corridor", "--seed", 4, "--noise", 0.03, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["state"] == "arrived"
    assert result["te"] < 0.01
    assert result["settings"]["camera"]["noise"] == 0.03
    assert cv2.imread(str(tmp_path / result["files"]["plot"])).std() > 10
    video = cv2.VideoCapture(str(tmp_path / result["files"]["video"]))
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == pytest.approx(30 * result["duration"], rel=0.1)


def test_a_run_that_does_not_arrive_exits_with_1(trajservo):
    done = trajservo("sim", "SS", "--noise", 1, "--no-video")
    assert done.returncode == 1
    assert "vision lost" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["sim", "nowhere.csv"], "SS, SWT"),
        (["sim", "SS", "--world", "moon"], "office, warehouse, corridor"),
        (["sim", "SS", "--seed", "many"], "--seed"),
        (["sim", "SS", "--textures", "missing"], "missing"),
        (["track", "."], "not a recording"),
        (["fly"], "fly"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(trajservo, tmp_path, arguments, cause):
    done = trajservo(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert done.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_every_command_shows_an_example():
    commands = app.registered_commands + [
        c for g in app.registered_groups for c in g.typer_instance.registered_commands
    ]
    assert len(commands) >= 3
    for command in commands:
        assert "Example: " in command.callback.__doc__
