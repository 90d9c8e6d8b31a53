"""The one place where users' text files are decoded."""

import codecs
import math
import re
from pathlib import Path
from typing import Any

from runtime.errors import InputError

_MOST_YAML_VALUES = 1_000_000
_DEEPEST_YAML = 30
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): check the path") from error
    if len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes / 1e6:g} MB: shorten or split it")
    return decode_text(data, path)


def decode_text(data: bytes, source: object) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Only labels and comments hold letters outside ASCII, so a wrong code page costs nothing.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{source} is not a text file: save it as plain text (UTF-8)")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")


def _encoding(data: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    head = data[:200]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8-sig"


def parse_yaml(text: str, source: object) -> list[Any]:
    """Its documents, with every value a string. Also reads OpenCV's dialect."""
    import yaml  # not at the top: the socket's client needs only the standard library

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    text = re.sub(r"^%YAML.*", "", text, flags=re.MULTILINE).expandtabs(2)
    count = 0
    opened = list[tuple[str, int]]()
    sizes = dict[str, float]()
    try:
        # Measured first: aliases can multiply without end, and deep nesting overflows the loader's stack.
        for event in yaml.parse(text, loader):
            count += int(min(sizes.get(event.anchor or "", 1), 1e9)) if isinstance(event, yaml.AliasEvent) else 1
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor or "", count))
                sizes[event.anchor or ""] = math.inf
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, start = opened.pop()
                sizes[anchor] = count - start
            if count > _MOST_YAML_VALUES or len(opened) > _DEEPEST_YAML:
                raise InputError(f"{source} is nested too deeply, or its aliases repeat too much: write it plainly")
        return list(yaml.load_all(text, loader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{source}, line {mark.line + 1}" if mark else str(source)
        raise InputError(f"{where} is not valid YAML ({getattr(error, 'problem', 'odd letters')}): mend it") from error
