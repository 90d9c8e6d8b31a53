import numpy as np

from hal.sim.camera import D435
from runtime.core.geometry import Pose2
from runtime.costmap.depth import CoarseDepth
from tests.scenes import ideal_tripod, true_points, world


def test_coarse_depth_is_the_worlds():
    camera, depth = ideal_tripod(), CoarseDepth(D435)
    disparities = depth.measure(camera.photograph(0, Pose2())).disparities
    rows, columns = np.nonzero(disparities > 0.7)
    true = true_points(camera, world(), Pose2(), 12 * np.column_stack([columns, rows]) + 5.5)[:, 0] - 0.1
    assert len(rows) > 300
    assert np.quantile(np.abs(depth.lens[0] * D435.baseline / disparities[rows, columns] / true - 1), 0.9) < 0.1
