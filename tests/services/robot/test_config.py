import pytest

from runtime import InputError
from services.config.robot import load_config
from services.robot.install import ROBOTS, config_text
from tests.scenes import SAMPLES

KOBUKI = '[base]\ndriver = "kobuki"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "robot.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "robot.toml")

    return load


def test_version_1_opens():
    config = load_config(SAMPLES / "robot-v1.toml")
    assert (config.base.port, config.base.baud, config.mount.z) == ("/dev/kobuki", 115200, 0.4)
    assert config.mount.calibration == SAMPLES / "mount.json"
    assert config.setup().safety.min_battery_volts == 13.2


@pytest.mark.parametrize("robot", ROBOTS)
@pytest.mark.parametrize("camera", [None, "sim"])
def test_what_init_writes_loads(load, robot, camera):
    if camera and ROBOTS[robot] == "ros2":
        with pytest.raises(InputError, match="not emulated"):
            config_text(robot, camera)
        return
    config = load(config_text(robot, camera))
    assert (config.base.driver, config.is_simulated) == (ROBOTS[robot], "sim" in (robot, camera))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_editors_save_them(load, encoding):
    saved = '# Büro\r\n\r\n[Base]\r\nDriver\N{NO-BREAK SPACE}= "Kobuki"\r\n'
    assert load(saved, encoding) == load(KOBUKI)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KOBUKI + "prot = 'x'", "unknown key 'base.prot': did you mean 'base.port'"),
        (KOBUKI + "max_speed = 1", "did you mean 'control.limits.max_speed'"),
        (KOBUKI + "[camera]\nemitter = true", "unknown key 'camera.emitter'"),
        (KOBUKI + "[mount]\nz = 0,4", "line 4.*decimals with a point"),
        (KOBUKI + "[mount]\nz = 400", "mount.z is '400'"),
        (KOBUKI + "[control.limits]\nmax_speed = nan", "max_speed"),
        (KOBUKI + "[control]\ncontroller = 'truth'", "uts-full"),
        (KOBUKI + "port = '/dev/kobuki'\n[camera]\ndriver = 'sim'", "must not steer a real base"),
        ("version = 2\n" + KOBUKI, "upgrade trajservo"),
        ("[base]\ndriver = 'roboclaw'", "needs wheel_radius, track_width, counts_per_turn"),
        ("[base]\ndriver = 'tank'", "choose from sim, ros2, kobuki"),
        ("", "base is missing"),
        ("#" * 200_000, "over the limit"),
    ],
    ids=lambda value: value[-24:],
)
def test_mistakes_are_named(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)
