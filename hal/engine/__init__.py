"""A second test ground: other people's buildings, MuJoCo's contact physics and OpenGL's pictures."""

import os
from ctypes.util import find_library
from importlib.util import find_spec

from runtime.errors import InputError

if _missing := [name for name in ("mujoco", "OpenGL", "trimesh", "collada") if find_spec(name) is None]:
    raise InputError(f"a world from a file needs {', '.join(_missing)}: run pip install 'trajservo[engine]'")

# MuJoCo and Mesa read these when they load. One thread draws as cheaply as many, and leaves cores for other runs.
os.environ.setdefault("MUJOCO_GL", "osmesa" if find_library("OSMesa") else "egl")
os.environ.setdefault("LP_NUM_THREADS", "0")

try:
    import mujoco  # noqa: F401
except Exception as error:  # PyOpenGL fails in many ways when its library is absent
    raise InputError(f"MuJoCo finds no OpenGL ({error!r}): install libosmesa6, or check MUJOCO_GL") from error
