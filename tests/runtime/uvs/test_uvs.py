import numpy as np
import pytest

from runtime.errors import Refused
from runtime.uvs.database import Database
from runtime.uvs.trifocal import ThreeViews
from services.bench.uvs import KINDS, jacobian_errors, look, planning, reaching, three_views


@pytest.mark.long
def test_the_robust_jacobian_holds_to_forty_percent_of_outliers():
    table = jacobian_errors(80)["table"]
    for kind in KINDS:
        assert table[f"{kind} 30%"]["least squares"] > 5
        for row in (table[f"{kind} 30%"], table[f"{kind} 40%"]):
            assert (row["Geman-McClure"] < 2, row["found"], row["replaced_px"] < 5) == (True, 1, True)


def test_only_the_robust_servo_reaches_its_goals_among_outliers():
    reached = reaching(3)
    assert reached.pop("robust") == 3 > max(reached.values())


def test_a_plan_keeps_the_margins_where_the_direct_servo_is_occluded():
    result = planning(2)
    assert result["kept"] == 2
    assert min(result["direct_room"]) <= 0 < 10 <= min(result["planned_room"])


@pytest.mark.parametrize("motion", ["general", "170 degrees"])
def test_three_view_servoing_converges(motion):
    assert three_views(motion, 0.5)[-1] < 2


def test_the_tensor_satisfies_the_trilinear_relation_despite_an_outlier():
    start, current, goal = (
        look(np.array(angles) / 10) for angles in ([0] * 6, [1, 0, 1, -1, 0, 1], [2, -1, 1, -2, 1, 0])
    )
    views, spoiled = ThreeViews(start, goal), current.copy()
    spoiled[4] += 40
    tensor = views.tensor(spoiled)
    for x, seen, wanted in zip(*map(views._normalised, (start, current, goal)), strict=True):
        assert np.abs(np.cross(np.eye(3), seen) @ np.tensordot(x, tensor, 1) @ np.cross(np.eye(3), wanted)).max() < 1e-4
    with pytest.raises(Refused, match="flat"):
        ThreeViews(start, 1.1 * start + 5)


def test_new_samples_are_found_before_and_after_the_index_is_rebuilt():
    random = np.random.default_rng(0)
    database = Database(random.random((5, 3)), np.zeros((5, 1, 2)))
    for _ in range(450):
        database.add(random.random(3), np.zeros((1, 2)))
        query = random.random(3)
        assert list(database.nearest(query, 8)) == list(np.linalg.norm(database.angles - query, axis=1).argsort()[:8])


def test_foresight_is_not_misled_by_a_curved_view():
    random = np.random.default_rng(0)
    angles, query = random.uniform(-0.4, 0.4, (2000, 6)), np.full(6, 0.1)

    def view(at):
        return (300 * at[..., :2] + 200 * np.square(at).sum(axis=-1, keepdims=True))[..., None, :]

    database = Database(angles, random.normal(view(angles), 0.3))
    assert np.abs(database.model_at(query).pixels - view(query)).max() > 10
    assert np.abs(database.foresee(query).pixels - view(query)).max() < 0.3
