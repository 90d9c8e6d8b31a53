"""The arm's database and its goal views on disk."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.core.text import read_text
from runtime.errors import InputError
from runtime.uvs.database import Database
from runtime.uvs.region import Box
from services.storage.archives import open_archive
from services.storage.files import atomic_path, write_text
from services.storage.validation import check_version

VERSION = 1


@dataclass(frozen=True, eq=False)
class Memory:
    reference: Image
    regions: list[tuple[Box, Floats]]  # the target, then perhaps an obstacle; each with its features in the reference
    database: Database

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.reference.tobytes() + self.regions[0][1].tobytes()).hexdigest()[:16]


def save_memory(memory: Memory, path: Path) -> None:
    arrays: dict[str, Any] = {f"features{index}": features for index, (_, features) in enumerate(memory.regions)}
    arrays |= {"boxes": [box for box, _ in memory.regions], "angles": memory.database.angles}
    with atomic_path(path) as temporary:
        np.savez_compressed(
            temporary, version=VERSION, reference=memory.reference, pixels=memory.database.pixels, **arrays
        )


def load_memory(path: Path) -> Memory:
    if not path.is_file():
        raise InputError(f"{path} does not exist: run trajservo uvs explore")
    with open_archive(path, VERSION, "run trajservo uvs explore --new") as file:
        regions = [(tuple(box), file[f"features{index}"]) for index, box in enumerate(file["boxes"].tolist())]
        return Memory(file["reference"], regions, Database(file["angles"], file["pixels"]))


def save_goal(pixels: Floats, memory: Memory, path: Path) -> None:
    rows = [row if np.isfinite(row).all() else None for row in pixels.tolist()]
    write_text(path, json.dumps({"version": VERSION, "database": memory.fingerprint, "pixels": rows}) + "\n")


def load_goal(memory: Memory, path: Path) -> Floats:
    if not path.is_file():
        raise InputError(f"there is no goal {path.stem!r}: store it with trajservo uvs goal")
    try:
        content = json.loads(read_text(path, 100_000))
        check_version(content["version"], VERSION, path)
        if content["database"] != memory.fingerprint:
            raise InputError(f"{path} belongs to an earlier database: store the goal again")
        return np.array([row or [np.nan] * 2 for row in content["pixels"]], float).reshape(
            memory.database.pixels.shape[1:]
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: store the goal again") from error
