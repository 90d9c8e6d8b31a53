"""A user's own camera or base, named as "module:factory"."""

import re
from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import Any

from runtime.errors import InputError


def check_driver(name: str, built_in: Sequence[str]) -> str:
    if name.strip().lower() in built_in:
        return name.strip().lower()
    if not re.fullmatch(r"[\w.]+:[\w.]+", name):
        raise ValueError(f"has no driver {name!r}: choose from {', '.join(built_in)}, or write 'module:factory'")
    return name


def load_factory(name: str) -> Callable[..., Any]:
    try:
        factory: Callable[..., Any] = resolve_name(name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"cannot load the driver {name!r} ({error}): install its module, or set PYTHONPATH") from error
    return factory
