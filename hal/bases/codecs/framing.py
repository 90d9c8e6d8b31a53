"""Cutting a byte stream into frames, whatever garbage lies between them."""

from collections.abc import Callable


class Framer:
    """For frames of a `marker`, a length byte, that many bytes, and a checksum byte.

    A false marker costs one byte only, so a true frame that starts inside a false one is still found.
    """

    def __init__(self, marker: bytes, lengths: range, is_sound: Callable[[bytes], bool]) -> None:
        self._marker, self._lengths, self._is_sound = marker, lengths, is_sound
        self._pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The payloads that these bytes complete."""
        pending, at = self._pending + data, 0
        payloads: list[bytes] = []
        while (start := pending.find(self._marker, at)) >= 0:
            body = start + len(self._marker) + 1
            is_possible = body > len(pending) or pending[body - 1] in self._lengths
            if is_possible and (body > len(pending) or body + pending[body - 1] >= len(pending)):
                self._pending = pending[start:]
                return payloads
            end = body + pending[body - 1] + 1
            if is_possible and self._is_sound(pending[start:end]):
                payloads.append(pending[body : end - 1])
                at = end
            else:
                at = start + 1
        self._pending = pending[max(at, len(pending) - len(self._marker) + 1) :]
        return payloads


def wrapped(difference: int, period: int) -> int:
    """The step between two readings of a counter that wraps."""
    return (difference + period // 2) % period - period // 2
