import json
import shutil

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calib.boards import Board
from calib.stereo import calibrate_stereo
from hal.stereo.files import load_stereo
from runtime import InputError
from runtime.errors import Refused

CHARUCO = Board(6, 4, 0.04, "4X4_50")


def test_real_chessboards_give_the_reference_baseline(trajservo, tmp_path, public_data):
    folder = public_data / "calib_bumblebee2_chess"
    done = trajservo("calibrate", "stereo", folder, "--board", "4x6", "--square-mm", 30, "--json")
    assert json.loads(done.stdout)["baseline"] == pytest.approx(0.12, rel=0.01)
    assert load_stereo(tmp_path / "camchain.yaml").left.K[0, 0] == pytest.approx(524.6, rel=0.02)


def test_swapped_cameras_and_a_wrong_board_are_named(tmp_path, public_data):
    for picture in (public_data / "calib_bumblebee2_chess").glob("*0[1-7].jpg"):
        side = tmp_path / ("Right" if "left" in picture.name else "Left")
        side.mkdir(exist_ok=True)
        shutil.copyfile(picture, side / picture.name[-6:])
    with pytest.raises(InputError, match="swap the left and right"):
        calibrate_stereo(tmp_path, Board(4, 6, 0.03))
    with pytest.raises(Refused, match="0 of 7 pairs"):
        calibrate_stereo(tmp_path, CHARUCO)


def test_side_by_side_charuco_pictures(tmp_path):
    sheet, K = CHARUCO.charuco().generateImage((700, 500)), np.array([[500, 0, 320], [0, 500, 240], [0, 0, 1.0]])
    to_metres, random = np.array([[4e-4, 0, -0.14], [0, 4e-4, -0.1], [0, 0, 1]]), np.random.default_rng(0)
    for index in range(10):
        R = Rotation.from_rotvec(random.uniform(-0.5, 0.5, 3)).as_matrix()
        at = random.uniform([-0.05, -0.06, 0.42], [0.11, 0.06, 0.55])
        warps = (K @ np.column_stack([R[:, :2], at - [shift, 0, 0]]) @ to_metres for shift in (0, 0.06))
        views = [cv2.warpPerspective(cv2.blur(sheet, (3, 3)), H, (640, 480), borderValue=255) for H in warps]
        cv2.imwrite(str(tmp_path / f"{index}.png"), np.hstack(views))
    raw = calibrate_stereo(tmp_path, CHARUCO).raw
    assert (raw.T_right_left[0, 3], raw.left.K[0, 0]) == pytest.approx((-0.06, 500), rel=0.01)
