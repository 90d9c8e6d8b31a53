import numpy as np
import pytest

from runtime.core.geometry import camera_mount
from runtime.vision.algebra import solve_upper
from runtime.vision.bundle import POSES, UNKNOWNS, linearise, move_landmarks, room_to_eliminate
from runtime.vision.calibration import IN_WINDOW
from runtime.vision.landmarks import LANDMARK, WINDOW, update_point

LENS, CENTRE = (400.0, 400.0, 320.0, 240.0, 0.05), (320.0, 240.0, 1 / 400)


@pytest.mark.parametrize("seed", range(5))
def test_the_upper_triangle_gives_the_answers_and_the_schur_complement(seed):
    root = np.random.default_rng(seed).normal(size=(20, 12))
    H, answers = root.T @ root, np.zeros((8, 4))
    system = np.triu(H)[:-1].copy()
    assert solve_upper(system, answers)
    assert answers == pytest.approx(np.linalg.solve(H[:8, :8], H[:8, 8:]))
    assert system[8:, 8:] == pytest.approx(np.triu(H[8:, 8:] - H[8:, :8] @ answers)[:-1])


@pytest.mark.parametrize("flaw", [-1.0, 0.0, np.nan])
def test_equations_with_no_answer_are_refused(flaw):
    assert not solve_upper(np.array([[1.0, 0, 1], [0, flaw, 1]]), np.zeros((2, 1)))


def exact_window(random, count):
    """Each landmark is seen by some of the keyframes."""
    level = np.linalg.inv(camera_mount())
    poses = np.array([level @ camera_mount(*random.normal(0, 0.1, 6)) for _ in range(WINDOW)])
    landmarks = np.zeros(count, LANDMARK)
    landmarks["T_world_anchor"], landmarks["keyframes"] = np.eye(4)[:3], random.integers(1, 1 << WINDOW, count)
    landmarks["state"] = random.uniform([-0.6, -0.5, 0.2], [0.6, 0.5, 0.7], (count, 3))
    for landmark in landmarks:
        update_point(landmark)
        x, y, z, _ = (np.linalg.inv(poses) @ landmark["point"] / landmark["point"][3]).T
        landmark["sightings"][:, :3] = np.transpose([400 * x / z + 320, 400 * y / z + 240, 20 / z])
        landmark["sightings"][:, 3:] = 1, 0, 1, 1
    return poses, landmarks


@pytest.mark.parametrize("seed", range(3))
def test_one_step_takes_poses_and_landmarks_back_to_where_they_were_seen(seed):
    random = np.random.default_rng(seed)
    poses, landmarks = exact_window(random, 150)
    states, shifts = landmarks["state"].copy(), random.normal(0, 1e-4, (WINDOW, 3)) * (np.arange(WINDOW) > 0)[:, None]
    poses[:, :3, 3] -= np.einsum("kij,kj->ki", poses[:, :3, :3], shifts)
    landmarks["state"] += random.normal(0, 1e-4, states.shape)
    for landmark in landmarks:
        update_point(landmark)

    eliminated, system, answers = (
        room_to_eliminate(150),
        np.zeros((UNKNOWNS, UNKNOWNS + 1)),
        np.zeros((POSES, IN_WINDOW + 1)),
    )
    assert linearise(landmarks, np.arange(150), (LENS, CENTRE), poses, 1.0, eliminated, system) == 150
    system[:6, :6] += 1e14 * np.eye(6)
    assert solve_upper(system, answers)
    move_landmarks(landmarks, eliminated, 150, answers)
    assert answers[:, -1].reshape(WINDOW, 6) == pytest.approx(np.pad(shifts, [(0, 0), (0, 3)]), abs=2e-6)
    assert landmarks["state"] == pytest.approx(states, abs=2e-6)
