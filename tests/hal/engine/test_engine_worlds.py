from contextlib import closing

import numpy as np
import PIL.Image
import pytest
import trimesh

from hal.engine.building import Building, plain
from hal.engine.files import load_building, place
from hal.engine.render import Renderer
from hal.engine.shapes import sheet
from hal.sim.camera import D435
from hal.sim.light import Lighting
from runtime.core.geometry import Pose2, camera_mount
from runtime.errors import InputError

EYE = camera_mount(0, 0, 0.4)
CRATE = """<sdf><model name="crate"><pose>9 9 9 0 0 0</pose><link><pose>0 0 0.5 0 0 0</pose>
<visual><geometry><box><size>2 1 1</size></box></geometry></visual></link></model></sdf>"""


def picture(building, gloss=0.0, lighting=None):
    with closing(Renderer(building, D435, lighting or Lighting(), gloss)) as renderer:
        return renderer.render(EYE)


def world_file(folder, content):
    (folder / "models/crate").mkdir(parents=True)
    (folder / "models/crate/model.sdf").write_text(CRATE)
    (folder / "my.world").write_text(f"\ufeff\n<?xml version='1.0'?><sdf><world>{content}</world></sdf>")
    return folder / "my.world"


def test_a_point_is_drawn_at_its_pixel():
    card = sheet((2, 0.513, 0.607), (0, -0.3, 0), (0, 0, 0.2), plain(1))
    image = picture(Building((card,)))
    weights = image - image[0, 0]
    centre = [np.average(axis, weights=weights) for axis in np.indices(image.shape)]
    assert centre == pytest.approx([D435.cy - D435.fy * 0.307 / 2, D435.cx - D435.fx * 0.363 / 2], abs=0.13)


def test_the_floor_mirrors_a_quarter_of_what_stands_on_it_and_light_varies_fourfold():
    floor, card = (
        sheet((0, -9, 0), (20, 0, 0), (0, 18, 0), plain(0)),
        sheet((2, 0, -1), (0, -1, 0), (0, 0, 1.3), plain(1)),
    )
    image = picture(Building((floor, card)), gloss=0.25)
    foot, top = (round(D435.cy + D435.fy * drop / 2) for drop in (0.4, 0.7))
    assert image[foot + 3 : top - 3, 400] == pytest.approx(image[foot - 3, 400] / 4, abs=1)
    assert image[top + 3, 400] == image[foot + 3, 200] == pytest.approx(image[0, 0] / 4, abs=1)

    wall = sheet((2, 9, -9), (0, -18, 0), (0, 0, 18), plain(1))
    image = picture(Building((wall,)), lighting=Lighting(0.25, (0, 0.5, 0, 0)))
    assert image.max() / image.min() == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize(
    "content",
    [
        "<include><uri>model://crate</uri><pose>3 1 0 0 0 1.5707963</pose></include>",
        "<model><pose degrees='true'>3 0 0 0 0 90</pose><include><uri>model://crate</uri><pose>1 0 0 0 0 0</pose>"
        "</include></model>",
        "<model name='a'><pose>7 7 0 0 0 0</pose><link><visual><pose>0 0 .5 0 0 0</pose><geometry><box><size>1 2 1"
        "</size></box></geometry></visual></link></model>"
        "<state><model name='a'><pose>3 1 0 0 0 0</pose></model></state>",
    ],
)
def test_models_stand_where_the_world_puts_them_on_a_ground_plane(tmp_path, content):
    absent = "<include><uri>model://ground_plane</uri></include><include><uri>model://sofa</uri></include>"
    building = load_building(world_file(tmp_path, content + absent))
    crate = building.surfaces[0].corners.reshape(-1, 3)
    assert [*crate.min(axis=0), *crate.max(axis=0)] == pytest.approx([2.5, 0, 0, 3.5, 2, 1], abs=1e-6)
    assert "1 absent" in building.warnings[0]
    assert building.floor_map.clearance_at(np.array([[1.5, 1.0]])) == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="not on free floor: move it to"):
        place(building, Pose2(2.4, 1))


def test_a_glb_is_set_upright_on_its_floor_with_its_picture_the_right_way_round(tmp_path):
    quarters = PIL.Image.fromarray(np.kron([[250, 170], [90, 10]], np.ones((32, 32))).astype(np.uint8))
    faces, uv = [[0, 1, 2], [0, 2, 3]], [(0, 0), (1, 0), (1, 1), (0, 1)]
    look = trimesh.visual.TextureVisuals(uv, trimesh.visual.material.PBRMaterial(baseColorTexture=quarters))
    wall = trimesh.Trimesh([(2, -1, -1), (2, -1, 1), (2, -0.2, 1), (2, -0.2, -1)], faces, visual=look)
    floor = trimesh.Trimesh([(-2, -1, 2), (2, -1, 2), (2, -1, -2), (-2, -1, -2)], faces)
    trimesh.Scene([wall, floor]).export(tmp_path / "scan.GLB", "glb")
    assert picture(load_building(tmp_path / "scan.GLB"))[[200, 280]][:, [220, 420]].tolist() == [[250, 170], [90, 10]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<model>", "not valid XML"),
        ("<include><uri>model://sofa</uri></include>", "shows nothing.*sofa"),
        ("<model><pose>1 2 nan 0 0 0</pose></model>", "<pose>"),
        ("<model><link><visual><geometry><mesh><uri>my.world</uri></mesh></geometry></visual></link></model>", "mesh"),
        ("<include><uri>loop.sdf</uri></include>", "includes itself"),
    ],
)
def test_a_broken_world_gets_one_line(tmp_path, content, words):
    (tmp_path / "loop.sdf").write_text("<sdf><model><include><uri>loop.sdf</uri></include></model></sdf>")
    with pytest.raises(InputError, match=words):
        load_building(world_file(tmp_path, content))


def test_the_warehouse_has_its_size_and_its_pictures(public_data):
    building = load_building(public_data / "worlds/warehouse/worlds/small_warehouse.world")
    assert np.ptp(building.corners[..., :2], axis=(0, 1)) == pytest.approx([14, 20.9], abs=0.1)
    assert all(surface.picture.size > 1 for surface in building.surfaces)
