"""Settings from users, with pydantic's complaints turned into one line."""

import difflib
from typing import TypeVar, get_args

from pydantic import BaseModel, ValidationError

from runtime.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: object, source: object = None) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and explains it.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        path, prefix = [str(part) for part in problem["loc"]], f"{source}: " if source else ""
        name, message = ".".join(path), problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            raise InputError(f"{prefix}unknown key {name!r}: {_suggestion(model, path)}") from error
        if problem["type"] == "missing":
            raise InputError(f"{prefix}{name} is missing: add it") from error
        if problem["type"] != "value_error":
            message = f"is {str(problem['input'])[:40]!r}: {message[0].lower()}{message[1:]}"
        raise InputError(f"{prefix}{name} {message}".strip()) from error


def _keys(model: type[BaseModel]) -> list[tuple[str, ...]]:
    keys: list[tuple[str, ...]] = []
    for name, field in model.model_fields.items():
        keys.append((name,))
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
                keys += [(name, *inner) for inner in _keys(kind)]
    return keys


def _suggestion(model: type[BaseModel], path: list[str]) -> str:
    keys = _keys(model)
    siblings = {key[-1]: key for key in keys if list(key[:-1]) == path[:-1]}
    anywhere = {key[-1]: key for key in keys}
    for candidates, cutoff in ((siblings, 0.8), (anywhere, 0.9), (siblings, 0.6)):
        if close := difflib.get_close_matches(path[-1].lower(), candidates, 1, cutoff):
            meant = [candidates[close[0]]] if candidates is siblings else [key for key in keys if key[-1] == close[0]]
            return f"did you mean {' or '.join(repr('.'.join(key)) for key in meant)}?"
    return f"choose from {', '.join(siblings)}"


def check_version(found: object, newest: int, source: object) -> None:
    if not isinstance(found, int) or found < 1:
        raise InputError(
            f"{source} has the version {found!r:.20}, not a whole number such as 1: check that it is the right file"
        )
    if found > newest:
        raise InputError(f"{source} has version {found}, and this trajservo reads up to {newest}: upgrade trajservo")
