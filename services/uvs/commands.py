"""Explore, store a goal, move by hand, and reach."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from runtime.core.arrays import Floats, Image
from runtime.errors import InputError, Refused
from runtime.uvs.database import NEIGHBOURS, Database
from runtime.uvs.planner import Space, plan_view_path
from runtime.uvs.region import Box, pick_features
from runtime.uvs.servo import RobustServo, goal_angles
from runtime.uvs.tasks import Explorer, Eye, Reacher
from runtime.uvs.trifocal import TrifocalServo
from services.storage.files import atomic_path
from services.taught.files import route_path
from services.uvs.arm import Arm
from services.uvs.store import Memory, load_goal, load_memory, save_goal, save_memory

Progress = Callable[[float], None]


def parse_numbers(text: str, counts: tuple[int, ...], option: str) -> Floats:
    cells = re.split(r"[,\s]+", text.strip())
    if len(cells) not in counts or not all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", cell) for cell in cells):
        raise InputError(f"{option} {text!r} must be {' or '.join(map(str, counts))} numbers, with commas between")
    return np.array(cells, float)


def _box(text: str, image: Image, option: str) -> Box:
    left, top, right, bottom = parse_numbers(text, (4,), option).astype(int).tolist()
    if not (0 <= left < right - 40 and 0 <= top < bottom - 40 and right <= image.shape[1] and bottom <= image.shape[0]):
        raise InputError(f"{option} must be LEFT,TOP,RIGHT,BOTTOM in pixels, inside the image and over 40 each way")
    return left, top, right, bottom


def _memory_path(arm: Arm) -> Path:
    return arm.settings.folder / "database.npz"


def _goal_path(arm: Arm, name: str) -> Path:
    return route_path(arm.settings.folder / "goals", name).with_suffix(".json")


def _recall(arm: Arm, image: Image) -> tuple[Memory, Eye]:
    memory = load_memory(_memory_path(arm))
    if memory.database.angles.shape[1] != len(arm.lower) or memory.reference.shape != image.shape:
        raise InputError(f"{_memory_path(arm)} is for another arm or camera: run trajservo uvs explore --new")
    return memory, Eye(memory.reference, memory.regions)


def explore(
    arm: Arm, span: str, frames: int, target: str | None, obstacle: str | None, is_new: bool, progress: Progress
) -> dict[str, Any]:
    (angles, image), path = arm.view(), _memory_path(arm)
    reach = np.abs(parse_numbers(span, (1, len(angles)), "--span"))
    if path.exists() and not is_new:
        if target or obstacle:
            raise InputError(f"{path} already has its regions: give --new to start again")
        memory, eye = _recall(arm, image)
    else:
        middle = ",".join(str(round(side * share)) for share in (0.35, 0.65) for side in image.shape[::-1])
        boxes = [_box(target or middle, image, "--target")] + (
            [_box(obstacle, image, "--obstacle")] if obstacle else []
        )
        eye = Eye(image, regions := [(box, pick_features(image, box)) for box in boxes])
        memory = Memory(image, regions, Database(angles[None], eye(image)[None]))
        _draw_regions(memory, path.with_name("reference.png"))
    eye(image)  # compiles, before anything moves
    lower, upper = ((angles + side * reach).clip(arm.lower, arm.upper) for side in (-1, 1))
    explorer = Explorer(memory.database, eye, lower, upper, frames)
    try:
        arm.run(explorer, lambda: progress(explorer.done / frames))
    finally:
        save_memory(memory, path)
    seen = float(np.isfinite(memory.database.pixels[:, :, 0]).mean())
    return {
        "samples": len(memory.database),
        "seen": round(seen, 2),
        "database": str(path),
        "regions": str(path.with_name("reference.png")),
    }


def _draw_regions(memory: Memory, path: Path) -> None:
    picture = cv2.cvtColor(memory.reference, cv2.COLOR_GRAY2BGR)
    for (box, features), colour in zip(memory.regions, ((80, 230, 60), (40, 150, 255)), strict=False):
        cv2.rectangle(picture, box[:2], box[2:], colour)
        for pixel in features.astype(int).tolist():
            cv2.circle(picture, pixel, 3, colour, -1)
    with atomic_path(path) as temporary:
        cv2.imwrite(str(temporary), picture)


def store_goal(arm: Arm, name: str) -> dict[str, Any]:
    _, image = arm.view()
    memory, eye = _recall(arm, image)
    pixels, count = eye(image), len(memory.regions[0][1])
    pixels[count:] = np.nan  # the obstacle is no part of a goal
    if (seen := int(np.isfinite(pixels[:, 0]).sum())) < count / 2:
        raise Refused(f"only {seen} of the target's {count} features are in view: move the arm")
    save_goal(pixels, memory, path := _goal_path(arm, name))
    return {"features": seen, "goal": str(path)}


def move(arm: Arm, text: str) -> None:
    wanted = parse_numbers(text, (len(arm.lower),), "the angles")
    if (wanted != wanted.clip(arm.lower, arm.upper)).any():
        raise InputError("the angles must be in radians, within arm.lower and arm.upper")
    arm.run(lambda angles, _: None if np.abs(wanted - angles).max() < 0.005 else 0.12 * (wanted - angles), lambda: None)


def reach(arm: Arm, name: str, is_planned: bool, is_trifocal: bool) -> dict[str, Any]:
    angles, image = arm.view()
    memory, eye = _recall(arm, image)
    database, goal = memory.database, load_goal(memory, _goal_path(arm, name))
    if len(database) < 2 * NEIGHBOURS:
        raise Refused(f"{len(database)} samples are too few, and {2 * NEIGHBOURS} are needed: explore for longer")
    at_goal, servo, path = goal_angles(database, goal, arm.lower, arm.upper), RobustServo(database, goal), None
    if is_trifocal:
        servo = TrifocalServo(database, goal, eye(image), at_goal)
    if is_planned:
        space = Space(database, 4 * (len(memory.regions) - 1), (image.shape[1], image.shape[0]), arm.lower, arm.upper)
        path = plan_view_path(space, angles, at_goal)
    reacher = Reacher(servo, path)
    eye(image)
    arm.view()  # so that the run starts on a fresh frame
    try:
        arm.run(lambda angles, image: reacher.steer(angles, eye(image)), lambda: None)
    finally:
        save_memory(memory, _memory_path(arm))
    return {"state": "arrived", "error_px": round(reacher.error, 2), "samples": len(database)}
