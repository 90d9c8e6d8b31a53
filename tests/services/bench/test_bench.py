import json

import pytest

from services.bench.claims import claim_jobs, compare_pairs
from services.bench.fast import fast_jobs, run_fast
from services.bench.runner import run_jobs
from services.bench.tables import mean_and_interval, summarise, summary_table
from services.bench.tracking import LONG, SHORT, tracking_jobs


def test_a_benchmark_goes_on_from_its_journal(trajservo, tmp_path):
    arguments = (
        "bench",
        "tracking",
        "--routes",
        "ss",
        "--controllers",
        "ts",
        "--noise",
        0.06,
        "--repeats",
        1,
        "--json",
    )
    (run,) = json.loads(trajservo(*arguments).stdout)["runs"]
    assert (run["state"], run["scenario"]["seed"]) == ("arrived", 100)
    assert (tmp_path / "runs/bench/tracking.png").is_file()
    with (journal := tmp_path / "runs/bench/journal.jsonl").open("a") as file:
        file.write('\n{"code": "cut sho')
    assert run_jobs(None, tracking_jobs(["ts"], ["SS"], [0.06], 1, None), journal, None) == [run]


def test_every_controller_meets_the_same_worlds():
    jobs = tracking_jobs(["uts-full", "orbslam3"], SHORT + LONG, [0, 0.06], 2, "photographs")
    ours, theirs = (
        [job["scenario"] | {"controller": 0} for job in jobs if job["label"] == name]
        for name in ("uts-full", "orbslam3")
    )
    assert ours == theirs
    assert len({(scenario["world"], scenario["textures"]) for scenario in ours}) == 6


def test_a_failed_run_stays_in_the_mean():
    metrics = dict.fromkeys(["ale", "ate", "max_error", "effort", "roughness", "replenishments"], 0.0)
    runs = [
        {"group": "g", "label": "ts", "state": state, "te": te} | metrics
        for state, te in (("arrived", 0.01), ("fault", 1.99))
    ]
    assert "| 1/2 |" in summary_table(summarise(runs))
    assert summarise(runs)[0]["te"]["mean"] == 1
    assert mean_and_interval([1, 2, 3])["interval"] == pytest.approx(2.484, abs=1e-3)


@pytest.mark.long
def test_the_speed_benchmark_accounts_for_its_time(trajservo):
    ours = json.loads(trajservo("bench", "speed", "--quick", "--json").stdout)["trajservo, one core"]
    assert ours["frames"] > 100
    assert 0 < ours["median_ms"] <= ours["p99_ms"] <= ours["max_ms"]
    assert all(time > 0 for time in ours["stages_ms"].values())


def test_at_full_speed_it_keeps_its_route_and_stops_clear_of_a_box():
    route, box = map(run_fast, fast_jobs(None, is_quick=True))
    assert (route["state"], box["state"], box["holds"]) == ("arrived", "arrived", {"obstacle": 1})
    assert min(route["top_speed"], box["top_speed"]) > 1.19
    assert max(route["ale"], route["te"]) < 0.02
    assert box["clearance"] > 0.25


def test_laws_are_compared_pair_by_pair():
    jobs = claim_jobs(SHORT[:3], 1, None, 0)
    errors = {"slam": 1.0, "ts": 2.0, "uts": 1.0}
    runs = [
        job
        | {"state": "arrived"}
        | dict.fromkeys(("ale", "te"), errors[job["label"]] * 10 ** SHORT.index(job["route"]))
        for job in jobs
    ]
    found = {pair["laws"]: pair["ale"]["bounds"] for pair in compare_pairs(runs)}
    assert found == {("ts", "slam"): pytest.approx([2, 2]), ("uts", "ts"): pytest.approx([0.5, 0.5])}
