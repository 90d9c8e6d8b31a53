import json
import math

import pytest

from runtime import InputError, Trajectory
from services.routes.journeys import parse_place


def test_plan_writes_a_route_that_loads_and_sim_drives_the_same_map(trajservo, tmp_path, public_data):
    depot, places = public_data / "maps/nav2/depot.yaml", ("--start", "21,7,0", "--goal", "22.3,5.5,-90deg", "--json")
    planned = trajservo("plan", depot, *places)
    assert "free_thresh 0.25" in planned.stderr
    files = json.loads(planned.stdout)
    assert (tmp_path / files["picture"]).is_file()
    assert Trajectory.load(tmp_path / files["route"]).at(math.inf).pose == pytest.approx(
        (1.3, -1.5, -math.pi / 2), abs=1e-3
    )

    driven = json.loads(trajservo("sim", depot, *places, "--no-video").stdout)
    assert (driven["state"], driven["held"]) == ("arrived", 0)
    assert driven["te"] < 0.02
    assert driven["clearance"] == pytest.approx(files["clearance"], abs=0.08)


@pytest.mark.parametrize(
    ("text", "cause"), [("1,2,90", "looks like degrees"), ("1,5,2,5,0", "not X,Y"), ("1,nan,0", "not X,Y")]
)
def test_a_doubtful_place_is_not_guessed(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_place(text, "--goal", False)
