import os
import subprocess
import sys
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
            capture_output=True,
            text=True,
            timeout=300,
        )

    return run
