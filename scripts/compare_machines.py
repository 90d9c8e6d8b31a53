"""Run the tracker on a recording, and one closed loop, under this Python and another. Their errors must agree."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

TOLERANCE = 0.1
ROUTE = "x,y\n0.5,0.1\n1.0,0.4\n"  # short, since an emulated frame takes about a second
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}


def output(python: str, arguments: list[str], folder: str) -> str:
    done = subprocess.run([python, *arguments], cwd=folder, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"{python} {' '.join(arguments)} ended with {done.returncode}: {done.stdout.decode()}")
    return done.stdout.decode()


def errors(python: str, recording: Path) -> dict[str, float]:
    """In metres."""
    runs = {
        "tracker RMSE": (["track", str(recording)], "rmse"),
        "closed-loop ATE": (["sim", "route.csv", "--seed", "100", "--no-video"], "ate"),
    }
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "route.csv").write_text(ROUTE)
        machine = output(python, ["-c", "import platform; print(platform.machine())"], folder).strip()
        for name, (arguments, key) in runs.items():
            found[name] = json.loads(output(python, ["-m", "services", *arguments, "--json"], folder))[key]
            if found[name] is None:
                sys.exit(f"{recording} has no ground truth: give a EuRoC folder that has")
            print(f"{machine:8} {name}: {1000 * found[name]:.3f} mm", flush=True)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="the other Python")
    parser.add_argument("recording", type=Path, help="a EuRoC folder with ground truth")
    arguments = parser.parse_args()
    recording = arguments.recording.resolve()
    here, there = errors(sys.executable, recording), errors(str(arguments.python.absolute()), recording)
    changes = {name: there[name] / here[name] - 1 for name in here}
    for name, change in changes.items():
        print(f"{name} differs by {100 * change:+.1f} %, and may by {100 * TOLERANCE:.0f} %")
    return 0 if all(abs(change) <= TOLERANCE for change in changes.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
