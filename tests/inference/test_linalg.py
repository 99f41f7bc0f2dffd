import numpy as np
import pytest

from epbench.compiled._linalg import transposed
from epbench.inference.core._refit import add_rows


@pytest.mark.parametrize("k", [1, 2, 3, 4, 5, 6, 7, 9, 22, 127, 128])
@pytest.mark.parametrize("n", [1, 7, 513])
def test_weighted_products_of_every_shape(k, n):
    rng = np.random.default_rng(k)
    X, (weights, score), out = rng.normal(size=(n, k)), rng.normal(size=(2, n)), np.ones((k + 1, k))
    add_rows(transposed(X), weights, score, out)
    np.testing.assert_allclose(out, 1 + np.vstack([X.T * weights, score]) @ X, rtol=0, atol=1e-11)
