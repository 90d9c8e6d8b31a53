"""A real driver on emulated firmware, over a pseudo-terminal."""

import pytest

from hal.bases.models import MODELS
from hal.bases.serial_base import SerialBase
from hal.bases.settings import example_base
from hal.bases.wheels import Wheels
from hal.sim.body import Body, BodySettings
from hal.sim.firmware.emulator import Emulator

PERFECT = {"wheel_size_error": 0, "wheel_mismatch": 0, "track_width_error": 0, "slip": 0}
every_base = pytest.mark.parametrize("name", MODELS)


class Wired:
    def __init__(self, name, board=(), body=PERFECT, **settings):
        settings = example_base(name).model_copy(update=settings)
        self.body = Body(BodySettings(track_width=settings.track_width, **body), 0)
        self.emulator = Emulator(self.body, settings)
        vars(self.emulator.board).update(board)
        settings = settings.model_copy(update={"port": str(self.emulator.port)})
        self.base = SerialBase(settings, Wheels(settings.track_width), self.body.now, 0.25)
        self.body.after_step += [self.emulator.step, self.base.pump]
        self.drive(0, 0, 2.2)

    def drive(self, v, omega, seconds):
        readings = []
        for _ in range(round(seconds / 0.03)):
            self.base.command(v, omega)
            self.body.advance_to(self.body.now() + 0.03)
            readings.append(self.base.read())
        return readings
