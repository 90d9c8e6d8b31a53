"""The frames are worked examples, computed from the vendors' protocol descriptions."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.bases.codecs import arduino, create2, kobuki, roboclaw
from hal.bases.codecs.framing import wrapped

hexed = bytes.fromhex
KOBUKI_FEEDBACK = hexed("AA551A010FE803020000FAFF0A0014140000A000040728230CFE000000A8")
CREATE_PACKETS = (7, 9, 10, 11, 12, 35, 43, 44)
CREATE_FEEDBACK = hexed("13 12 07 02 09 00 0A 00 0B 00 0C 00 23 02 2B 03 E8 2C FF FE 44")


@pytest.mark.parametrize(
    ("v", "omega", "frame"),
    [
        (0, 0, "AA 55 06 01 04 00 00 00 00 03"),
        (0.2, 0, "AA 55 06 01 04 C8 00 00 00 CB"),
        (0, -1, "AA 55 06 01 04 8D FF 01 00 70"),
        (0.2, 1, "AA 55 06 01 04 3B 01 C8 00 F1"),
        (0.2, -1, "AA 55 06 01 04 3B 01 38 FF FE"),
        (-0.2, 1, "AA 55 06 01 04 C5 FE 38 FF FF"),
        (0.02, 1, "AA 55 06 01 04 87 00 14 00 90"),
        (0.25, 0.002, "AA 55 06 01 04 FA 00 FF 7F 79"),
    ],
)
def test_kobuki_commands(v, omega, frame):
    assert kobuki.drive(*kobuki.speed_and_radius(v, omega)) == hexed(frame)


@given(st.floats(-0.7, 0.7), st.floats(-3, 3))
def test_kobuki_does_nearly_what_was_meant(v, omega):
    speed, radius = kobuki.speed_and_radius(v, omega)
    assert radius != -1
    assert kobuki.velocity(speed, radius) == pytest.approx((v, omega), abs=0.025)


def test_kobuki_feedback():
    assert kobuki.frame({9: b"\x0b\0"}) == hexed("AA 55 04 09 02 0B 00 04")
    (payload,) = kobuki.framer().feed(KOBUKI_FEEDBACK)
    assert kobuki.decode(payload) == (1000, 2, 0, 0, (65530, 10), 16.0, 0, math.pi / 2, math.radians(-5))
    assert wrapped(10 - 65530, 2**16) == 16


def test_create2_frames():
    assert hexed("80 83") == create2.START + create2.SAFE
    assert create2.drive(200, 200) + create2.drive(-100, -100) == hexed("91 00 C8 00 C8 91 FF 9C FF 9C")
    assert create2.drive(-118, 118) == hexed("91 00 76 FF 8A")
    assert hexed("00 00 00 00 91 00 00 00 00 80") == create2.HALT
    assert create2.stream(CREATE_PACKETS) == hexed("94 08 07 09 0A 0B 0C 23 2B 2C")
    values = create2.StreamParser(CREATE_PACKETS).feed(CREATE_FEEDBACK)
    assert values == [{7: 2, 9: 0, 10: 0, 11: 0, 12: 0, 35: 2, 43: 1000, 44: -2}]


def test_roboclaw_frames():
    assert roboclaw.checksum(b"123456789") == hexed("31C3")
    for arguments, frame in {
        (37, 1000, -1000): "80 25 00 00 03 E8 FF FF FC 18 82 90",
        (37, 0, 0): "80 25 00 00 00 00 00 00 00 00 34 04",
        (34, 0, 0): "80 22 00 00 00 00 98 17",
        (20,): "80 14 49 2D",
        (14, 2): "80 0E 02 38 17",
    }.items():
        assert roboclaw.request(0x80, *arguments) == hexed(frame)
    for request, reply, values in (
        ("80 4E", "00 00 03 E8 FF FF FF FE B6 B5", (1000, -2)),
        ("80 0F", "02 0B 26", (2,)),
        ("80 18", "00 7C 88 E1", (124,)),
        ("80 5A", "00 00 00 01 97 9D", (1,)),
    ):
        assert roboclaw.request(*hexed(request)) == hexed(request)
        assert roboclaw.reply(*hexed(request), hexed(reply)) == values
    assert (roboclaw.errors(1), roboclaw.errors(0x20010000)) == (["emergency stop: clear it on the board"], [])
    old_status = b"\0\4" + roboclaw.checksum(hexed("80 5A 00 04"))
    assert roboclaw.reply(0x80, 90, old_status) == (1,)


def test_arduino_lines():
    assert arduino.drive(61, -61) + arduino.READ_ENCODERS + arduino.PROBE == b"m 61 -61\re\rb\r"
    lines = arduino.LineParser().feed(b"OK\r\n1234 -567\r\nInvalid Command\r\n57600\r\n")
    assert [arduino.counts(line) for line in lines] == [None, (1234, -567), None, None]


garbage = st.lists(st.binary(max_size=12) | st.sampled_from([b"\xaa\x55", b"\xaa\x55\x7f", b"\x13\x12", b"\n"]))
PARSERS = {
    "kobuki": (kobuki.framer, KOBUKI_FEEDBACK),
    "kobuki, marker in the data": (kobuki.framer, kobuki.frame({1: b"\xaa\x55\x03" * 5})),
    "create2": (lambda: create2.StreamParser(CREATE_PACKETS), CREATE_FEEDBACK),
    "arduino": (arduino.LineParser, b"1234 -567\r\n"),
}


@pytest.mark.parametrize("name", PARSERS)
@given(garbage, st.integers(0, 30), st.lists(st.integers(0, 400)))
def test_parsers_resynchronise_in_any_chunking(name, noise, cut, splits):
    make, frame = PARSERS[name]
    stream, parser = b"".join(noise) + frame[:cut] + frame * 12, make()
    edges = [0, *sorted(splits), len(stream)]
    found = [item for start, end in itertools.pairwise(edges) for item in parser.feed(stream[start:end])]
    assert found == make().feed(stream)
    assert found[-11:] == make().feed(frame) * 11


@given(st.binary(max_size=20), st.integers(0, 79))
def test_roboclaw_replies_survive_garbage_but_not_a_flipped_bit(noise, bit):
    reply = hexed("00 00 03 E8 FF FF FF FE B6 B5")
    assert roboclaw.reply(0x80, 78, noise + reply) == (1000, -2)
    assert all(roboclaw.reply(0x80, 78, reply[:size]) is None for size in range(10))
    assert roboclaw.reply(0x80, 78, (int.from_bytes(reply, "big") ^ 1 << bit).to_bytes(10, "big")) is None
