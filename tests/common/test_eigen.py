"""The eigenvector kernel against LAPACK."""

import numpy as np
import pytest

from common.mimo.eigen import strongest_layers


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def with_singular_values(values, rows, tx):
    left, right = (np.linalg.qr(gaussian(size, len(values), seed=size)).Q for size in (rows, tx + 1))
    return (left * values) @ np.linalg.qr(right[:tx]).Q.conj().T


@pytest.mark.parametrize(
    ("shape", "rows"), [((4, 52, 32), 4), ((2, 11, 8), 4), ((4, 16, 6), 8), ((1, 3, 1), 2), ((3, 5, 7), 1)]
)
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_it_gives_lapacks_singular_values_and_vectors(shape, rows, scale):
    channel = gaussian(*shape)
    layers, gains = strongest_layers(scale * channel, 4, rows)
    for subband, first in enumerate(range(0, shape[1], rows)):
        _, values, vectors = np.linalg.svd(channel[:, first : first + rows].reshape(-1, shape[2]), full_matrices=False)
        count = min(4, len(values))
        np.testing.assert_allclose(gains[:count, subband] / scale, values[:count], rtol=1e-10)
        np.testing.assert_allclose(abs(np.vecdot(layers[:count, subband], vectors[:count])), 1, atol=1e-10)
        assert not layers[count:, subband].any() and not gains[count:, subband].any()


@pytest.mark.parametrize(
    "values", [(1, 1, 1, 1), (3, 1, 1, 0.5), (2, 2, 0, 0), (1, 0, 0, 0), (1, 1e-5, 1e-5, 0), (0,) * 4]
)
@pytest.mark.parametrize(("rows", "tx"), [(4, 4), (16, 32), (16, 6)])
def test_equal_and_zero_singular_values_give_an_orthonormal_basis_of_the_rows(values, rows, tx):
    matrix = with_singular_values(values, rows, tx)
    layers, gains = (each[:, 0] for each in strongest_layers(matrix[:, None], 4, 1))
    # The Gram matrix keeps half the digits of a weak layer.
    np.testing.assert_allclose(gains, values, atol=1e-9)
    np.testing.assert_allclose(layers @ layers.conj().T, np.diag(np.sign(values)), atol=1e-5)
    np.testing.assert_allclose((layers.conj().T * gains**2) @ layers, matrix.conj().T @ matrix, atol=1e-12)


def test_a_diagonal_matrix_needs_no_reflection():
    layers, gains = strongest_layers(np.diag([1.0, 3, 2])[:, None], 3, 1)
    np.testing.assert_allclose(gains[:, 0], [3, 2, 1])
    np.testing.assert_allclose(abs(layers[:, 0]), np.eye(3)[[1, 2, 0]], atol=1e-15)


def test_a_snapshots_layers_do_not_depend_on_its_batch():
    batch = gaussian(7, 4, 52, 32)
    together = strongest_layers(batch, 2, 4)[0]
    assert all(
        np.array_equal(strongest_layers(each, 2, 4)[0], layers) for each, layers in zip(batch, together, strict=True)
    )


def hard_spectra(rng, size):
    """Clusters, steep and flat slopes, and missing layers: where an early end could overlook a larger value."""
    ramp = np.arange(size)
    yield from (slope**ramp for slope in (1 - 1e-9, 0.999, 0.9, 0.5, 0.1))
    yield from (np.repeat(rng.random(size), 3)[:size] * (1 + gap * ramp) for gap in (0, 1e-12, 1e-6))
    yield from (rng.random(size) * (ramp < rank) for rank in (0, 1, 3))


@pytest.mark.parametrize("size", [2, 5, 16, 33])
def test_unlike_subbands_that_are_solved_together_each_get_their_own_largest_values(size):
    rng, matrices = np.random.default_rng(size), []
    for values in hard_spectra(rng, size):
        left, right = (np.linalg.qr(gaussian(size, size, seed=rng)).Q for _ in range(2))
        # The first row hardly sees the strongest layer in the second, and not at all in the third.
        faint = np.linalg.qr(np.eye(size) + 1e-7 * gaussian(size, size, seed=rng)).Q
        matrices += [(turn * np.sort(values)) @ right for turn in (left, faint, np.eye(size))]
    batch = rng.permutation(matrices)[:, None]
    expected = np.linalg.svd(batch[:, 0], compute_uv=False)
    for rank in 1, 2, min(size, 4):
        layers, gains = (each[:, :, 0] for each in strongest_layers(batch, rank, size))
        np.testing.assert_allclose(gains, expected[:, :rank], atol=1e-9)
        np.testing.assert_allclose(np.linalg.norm(batch[:, 0] @ layers.conj().mT, axis=1), gains, atol=1e-9)
        alone = [strongest_layers(each, rank, size)[0][:, 0] for each in batch]
        assert np.array_equal(layers, alone)
