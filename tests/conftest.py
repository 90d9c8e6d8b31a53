import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings and textures, which is not part of the repository."""
    folder = Path(os.environ.get("TRAJSERVO_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no data at {folder}: set TRAJSERVO_DATA")
    return folder


@pytest.fixture
def trajservo(tmp_path):
    """Run the real command in a scratch folder."""

    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "services", *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(ROOT)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
        )

    return run


@pytest.fixture
def short_path():
    """A scratch folder whose path fits a Unix socket."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.fixture
def bench(short_path):
    from tests.bench_robot import Bench

    with ExitStack() as stack:

        def make(*arguments, **tables):
            made = Bench(short_path, *arguments, **tables)
            stack.callback(made.daemon.close)
            return made

        yield make


@pytest.fixture(scope="session")
def db3_recording(tmp_path_factory):
    """Ten rendered frames, 2 cm apart, as the RealSense SDK records them."""
    from runtime.core.geometry import Pose2
    from tests.hal.cameras.software import SoftwareCamera, rs
    from tests.scenes import tripod

    path, software, camera = tmp_path_factory.mktemp("sdk") / "drive.db3", SoftwareCamera(), tripod()
    frames = [camera.photograph(index / 30, Pose2(0.02 * index)) for index in range(10)]
    software.sensor.set_option(rs.option.emitter_enabled, 0)
    recorder = rs.recorder(str(path), software.device)
    sensor = recorder.query_sensors()[0]
    sensor.open(sensor.get_stream_profiles())
    sensor.start(rs.frame_queue(1))
    for frame in frames:
        time.sleep(1 / 30)
        software.send(1000 * frame.t, (frame.left, frame.right))
    time.sleep(0.3)
    sensor.stop()
    sensor.close()
    del sensor, recorder
    return path, frames
