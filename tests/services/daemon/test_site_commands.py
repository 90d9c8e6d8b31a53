from tests.services.daemon.wire import Wire
from tests.sites import copy_of_site


def test_removing_a_route_names_the_places_that_it_cuts_off(bench, short_path):
    copy_of_site(folder := short_path / "routes")
    reply = Wire(bench("sim", routes={"folder": folder})).ask("remove", route="side")
    assert (reply["kept"], reply["cut_off"]) == (str(folder / "removed/side.npz"), ["kitchen"])
