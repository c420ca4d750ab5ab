import numpy as np
import pytest

from common.mimo.metrics import cosine_similarity, error_ratio, squared_cosine_similarity
from common.mimo.quick_scores import error_and_rho, first_layer, mean_similarity


@pytest.mark.parametrize("scale", [1, 1e-170, 1e170])
@pytest.mark.parametrize(
    ("shape", "rows"), [((1, 48, 32), 4), ((4, 13, 8), 4), ((2, 3, 2), 1), ((8, 9, 4), 4), ((1, 3, 5), 9)]
)
def test_the_kernels_equal_the_plain_equations(shape, rows, scale):
    rng = np.random.default_rng(rows)
    true, noise = scale * (rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape)))
    estimate = true + 0.5 * noise
    true[:, :1], estimate[:, -1] = 0, 0
    if shape[1] > 8:
        true[:, :4], estimate[:, 4:8] = 0, 0
    expected = error_ratio(true, estimate), cosine_similarity(true, estimate)
    np.testing.assert_allclose(error_and_rho(true, estimate), expected, rtol=1e-12)
    sgcs = mean_similarity(first_layer(true, rows), first_layer(estimate, rows))
    assert sgcs == pytest.approx(float(squared_cosine_similarity(true, estimate, rows)), abs=1e-12)


def test_a_tie_between_eigenvectors_gives_one_of_them():
    [direction] = first_layer(np.eye(4, 6)[None], 4)
    assert np.linalg.norm(direction[:4]) == pytest.approx(1)
