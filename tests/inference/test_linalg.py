import numpy as np
import pytest

from epbench.compiled._linalg import add_weighted_products, transposed


@pytest.mark.parametrize("k", [1, 2, 3, 4, 5, 6, 7, 9, 22, 127, 128])
@pytest.mark.parametrize("n", [1, 7, 513])
def test_weighted_products_of_every_shape(k, n):
    rng = np.random.default_rng(k)
    X, weights, out = rng.normal(size=(n, k)), rng.normal(size=n), np.ones((k, k))
    add_weighted_products(transposed(X), weights, out)
    np.testing.assert_allclose(out, 1 + X.T * weights @ X, rtol=0, atol=1e-11)
