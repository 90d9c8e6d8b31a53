import numpy as np

from runtime.vision.algebra import cholesky_solve


def test_kernels_round_exactly_as_python_does():
    random = np.random.default_rng(0)
    root, b = random.normal(size=(30, 30)), random.normal(size=30)
    compiled, interpreted = b.copy(), b.copy()
    assert cholesky_solve(root @ root.T, compiled)
    assert cholesky_solve.py_func(root @ root.T, interpreted)
    assert compiled.tolist() == interpreted.tolist()
