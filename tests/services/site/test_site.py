import itertools
import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from hal.sim.camera import D435
from runtime.core.geometry import Pose2
from runtime.errors import InputError, Refused
from runtime.map.keyframes import Snapshot, decompress
from runtime.map.queries import Experience, Learn, Mark, Plan, Search, SearchResult
from runtime.map.topometric import ParentEdge, TopometricPose
from services.site.site import Site
from services.taught.files import load_route, remove_route, rename_route, save_route
from tests.scenes import SAMPLES
from tests.sites import LIMITS, SCENARIO, copy_of_site, robot_on


def opened(folder):
    site = Site(folder, LIMITS, 0.2, 1.0)
    site.catch_up()
    return site


def names(site, kind):
    return [entry["name"] for entry in site.overview()[kind]]


def experiences(folder, count):
    route = load_route(folder / "hall.npz")
    keyframe = route.keyframes[1]
    snapshot = Snapshot(decompress(keyframe.jpeg, D435), keyframe.landmarks)
    spots = [
        TopometricPose(route.parent_edge.identity, x, Pose2(x, 0, yaw)) for x in (0.5, 1.5, 2.5, 3.5) for yaw in (0, 3)
    ]
    return tuple(
        Experience(where, keyframe.T_base_camera, snapshot, 0.01)
        for where in itertools.islice(itertools.cycle(spots), count)
    )


def test_learning_is_bounded_and_never_touches_what_was_taught(tmp_path):
    copy_of_site(tmp_path)
    taught = {path: path.read_bytes() for path in tmp_path.glob("*.npz")}
    with closing(opened(tmp_path)) as site:
        before = site.overview(is_drawn=True)
        for _ in range(12):
            site.answer(Learn(experiences(tmp_path, 8)))
        assert site.overview(is_drawn=True) == before
    assert all(path.read_bytes() == content for path, content in taught.items())
    metres = sum(route["length"] for route in before["routes"])
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 60_000 * metres + 100_000


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_step_of_a_save_leaves_a_site_that_opens_whole(tmp_path):
    copy_of_site(source := tmp_path / "site")
    learned, route = experiences(source, 2), load_route(source / "hall.npz")
    with closing(opened(source)) as site:
        site.answer(Learn(learned))  # so that nothing is left to compile in the children

    def save_until(folder, last_step):
        steps, connect, rename = itertools.count(), sqlite3.connect, os.replace

        def step(*_):
            if next(steps) == last_step:
                os._exit(9)

        def watched(*arguments, **options):
            (db := connect(*arguments, **options)).set_trace_callback(
                lambda text: text.startswith(("SELECT", "PRAGMA")) or step()
            )
            db.execute("PRAGMA cache_size = 1")  # so that an open transaction has reached the file
            return db

        sqlite3.connect, os.replace = watched, lambda *paths: (step(), rename(*paths), step())
        site = opened(folder)
        site.answer(Learn(learned))
        save_route(replace(route, parent_edge=ParentEdge("again")), folder / "again.npz")
        site.name_place(
            "dock", Mark(D435, learned[0].T_base_camera, learned[0].snapshot, ParentEdge("new", learned[0].where)), True
        )

    for last_step in itertools.count():
        shutil.copytree(source, folder := tmp_path / str(last_step))
        if not (child := os.fork()):
            try:
                save_until(folder, last_step)
                os._exit(0)
            finally:
                os._exit(1)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        with closing(opened(folder)) as site:
            overview = site.overview()
        assert sorted(place["name"] for place in overview["places"] if place["is_joined"]) == [
            "dock",
            "far end",
            "kitchen",
        ]
        assert {"hall", "side"} <= {route["name"] for route in overview["routes"]}
        assert (overview["warnings"], code in (0, 9)) == ([], True)
        if code == 0:
            break
    assert last_step > 20


def test_routes_are_renamed_removed_and_brought_back_and_a_damaged_one_is_named(tmp_path):
    copy_of_site(tmp_path)
    with closing(opened(tmp_path)) as site:
        rename_route(tmp_path, "side", "round the back")
        kept = remove_route(tmp_path, "hall")
        (tmp_path / "cut.npz").write_bytes(kept.read_bytes()[:5000])
        site.catch_up()
        assert names(site, "routes") == ["round the back"]
        assert [place["is_joined"] for place in site.overview()["places"]] == [False, True, True]
        assert "'cut' is not part of the site" in site.overview()["warnings"][0]
        kept.rename(tmp_path / "hall.npz")
        site.catch_up()
        assert all(place["is_joined"] for place in site.overview()["places"])


def test_an_errand_to_a_place_that_a_removal_has_cut_off_is_refused_before_it_starts(tmp_path):
    copy_of_site(tmp_path)
    with closing(opened(tmp_path)) as site:
        dock, end, kitchen = (identity for identity, _ in site.resolve(["dock", "far end", "kitchen"]))
        at_the_dock = TopometricPose(dock, 0.0, Pose2())
        site.check_errand([end, kitchen, dock], True, at_the_dock)
        assert [site.cut_off_without(name) for name in ("hall", "side", "yard")] == [["dock"], ["kitchen"], []]
        remove_route(tmp_path, "side")
        site.catch_up()
        site.check_errand([end, dock], True, at_the_dock)
        with pytest.raises(Refused, match="from 'far end' to 'kitchen': teach one"):
            site.check_errand([end, kitchen], False, None)
        with pytest.raises(Refused, match="no taught route leads to 'kitchen': teach one"):
            site.check_errand([kitchen], False, at_the_dock)


def test_the_old_spot_of_a_replaced_place_is_no_goal(tmp_path):
    copy_of_site(tmp_path)
    where, mount, snapshot, _ = experiences(tmp_path, 1)[0]
    with closing(opened(tmp_path)) as site:
        ((old, _),) = site.resolve(["dock"])
        site.name_place("dock", Mark(D435, mount, snapshot, ParentEdge("new", where)), may_replace=True)
        for start in (where, TopometricPose(old, 0.0, Pose2())):
            assert "has been moved or removed" in site.answer(Plan(D435, start, (old,), True))[0].reason
        with pytest.raises(Refused, match="moved or removed"):
            site.check_errand([old], False, where)


def test_a_view_that_fits_two_places_is_refused(tmp_path):
    copy_of_site(tmp_path)
    with robot_on(tmp_path, Pose2(1.0, 0.1, 0.1)) as robot:
        search = Search(D435, SCENARIO.T_base_camera, robot.sim.camera.photograph(9, robot.sim.body.pose).left)
        assert robot.site.locate(robot.site.search(search).start)["pose"] == pytest.approx([1.0, 0.1, 0.1], abs=0.04)
        far_off = TopometricPose(load_route(tmp_path / "hall.npz").parent_edge.identity, 4.0, Pose2(14, 0, 0))
        twin = replace(load_route(tmp_path / "hall.npz"), parent_edge=ParentEdge("twin", far_off))
        save_route(twin, tmp_path / "twin.npz")
        robot.site.catch_up()
        finding = robot.site.search(search)
    assert finding == SearchResult(None, finding.evidence, is_ambiguous=True)


def test_the_samples_of_each_version_open_and_take_part(tmp_path):
    shutil.copyfile(SAMPLES / "taught-v1.npz", tmp_path / "first.npz")
    shutil.copyfile(SAMPLES / "taught-v2.npz", tmp_path / "second.npz")
    shutil.copyfile(SAMPLES / "site-v1.db", tmp_path / "site.db")
    with closing(opened(tmp_path)) as site:
        overview = site.overview()
    assert [(route["name"], round(route["length"], 1)) for route in overview["routes"]] == [
        ("first", 0.3),
        ("second", 0.3),
    ]
    assert [(place["name"], place["is_joined"]) for place in overview["places"]] == [("Küche", True)]
    assert np.allclose(*(load_route(SAMPLES / f"taught-v{version}.npz").path for version in (1, 2)))


@pytest.mark.parametrize(
    ("content", "cause"), [(b"not a database, but long enough", "is damaged"), (None, "upgrade trajservo")]
)
def test_a_damaged_or_newer_database_is_named_and_left_alone(tmp_path, content, cause):
    with closing(sqlite3.connect(path := tmp_path / "site.db")) as db:
        db.execute("PRAGMA user_version = 2")
    path.write_bytes(content := content or path.read_bytes())
    with pytest.raises(InputError, match=cause):
        opened(tmp_path)
    assert path.read_bytes() == content
