import pytest

from tests.hal.bases.wired import Wired


@pytest.fixture
def wired():
    made = []
    yield lambda *arguments, **options: made.append(Wired(*arguments, **options)) or made[-1]
    for robot in made:
        robot.base.close()
        robot.emulator.close()
