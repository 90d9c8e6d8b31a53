"""The names of places. They are only ever text: never a path, markup or a command."""

import difflib
import unicodedata
from collections.abc import Iterable

from runtime.errors import InputError

LONGEST_NAME = 60  # characters, which fit a button on a phone


def tidied(name: str) -> str:
    name = " ".join(unicodedata.normalize("NFC", name).split())
    if not 0 < len(name) <= LONGEST_NAME or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"{name[:70]!r} cannot name a place: use 1 to {LONGEST_NAME} printable characters")
    return name


def is_same(first: str, second: str) -> bool:
    return first.casefold() == second.casefold()


def unknown_place(name: str, known: Iterable[str]) -> InputError:
    names = {other.casefold(): other for other in known}
    if close := difflib.get_close_matches(name.casefold(), names, 1):
        return InputError(f"there is no place {name!r}: did you mean {names[close[0]]!r}?")
    listed = ", ".join(sorted(names.values())[:12]) or "none"
    return InputError(f"there is no place {name!r} (there are: {listed}): name one with trajservo place")
