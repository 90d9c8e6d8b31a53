"""Who is at the other end of a loopback connection, and whether they could have used the control socket themselves."""

import os
import pwd
import socket
import struct
from contextlib import suppress
from pathlib import Path

_ESTABLISHED = "01"  # the kernel shows a connection that its owner has closed as root's
_SEARCH, _WRITE = 1, 2


def peer_user(connection: socket.socket) -> int | None:
    table = Path("/proc/net/tcp6" if connection.family == socket.AF_INET6 else "/proc/net/tcp")
    with suppress(OSError):
        ends = [_as_listed(connection.family, *end[:2]) for end in (connection.getpeername(), connection.getsockname())]
        for row in map(str.split, table.read_text().splitlines()):
            if row[1:4] == [*ends, _ESTABLISHED] and row[9] != "0":
                return int(row[7])
    return None


def may_connect(user: int, path: Path) -> bool:
    """By the mode bits. The dashboard's own user could run a dashboard of their own, and so may."""
    if user in (0, os.geteuid()):
        return True
    try:
        account, path = pwd.getpwuid(user), path.resolve()
        groups = os.getgrouplist(account.pw_name, account.pw_gid)
        return _allows(path, user, groups, _WRITE) and all(_allows(up, user, groups, _SEARCH) for up in path.parents)
    except (KeyError, OSError):
        return False


def _allows(path: Path, user: int, groups: list[int], bit: int) -> bool:
    found = path.stat()
    return bool(found.st_mode >> (6 if found.st_uid == user else 3 if found.st_gid in groups else 0) & bit)


def _as_listed(family: int, host: str, port: int) -> str:
    words = struct.iter_unpack("=I", socket.inet_pton(family, host))
    return "".join(f"{word:08X}" for (word,) in words) + f":{port:04X}"
