import gc
import os
import resource

from services.config.tables import ServiceSettings
from services.robot.realtime import Realtime


def test_what_is_not_allowed_is_a_warning_and_the_collector_is_off(monkeypatch):
    def forbid(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "sched_setscheduler", forbid)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (8 << 20, 8 << 20))
    realtime = Realtime(ServiceSettings(cpu=900))
    warnings, was_collecting = realtime.claim(), gc.isenabled()
    realtime.release()
    assert [warning.split(" (")[0].removeprefix("running without ") for warning in warnings] == [
        "real-time priority",
        "locked memory",
        "CPU pinning",
    ]
    assert (was_collecting, gc.isenabled()) == (False, True)
