"""What the vendors' manuals say that devices do, in the whole loop. Driver-level cases are in tests/hal."""

import pytest

from hal.bases.port import halt


@pytest.mark.parametrize("ending", ["fault", "stop", "halt"])
@pytest.mark.parametrize("signs", [(-1, 1), (-1, -1)])
def test_a_roboclaw_with_a_reversed_encoder_stops_and_stays_stopped(bench, signs, ending):
    robot = bench("roboclaw")
    robot.emulator.board.encoder_signs = signs
    robot.set_off(seconds=0)
    robot.run(3, lambda tick: max(map(abs, robot.body.wheel_speeds)) > 0.05)
    if ending == "fault":
        assert "encoder" in robot.run(0.4, lambda tick: tick.state == "fault").reason
    elif ending == "stop":
        robot.ask("stop")
    else:
        halt("roboclaw", str(robot.emulator.port))
        robot.ask("stop")
    asked_at = robot.body.now()
    robot.run(1.5)
    assert robot.moving_until - asked_at < 0.35
    assert robot.body.wheel_speeds == pytest.approx([0, 0], abs=0.001)
    assert abs(robot.body.pose.x) < 0.3
