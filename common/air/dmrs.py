"""A receiver that knows its channel and its interference only from the demodulation references (DM-RS)."""

from typing import Any

import numpy as np

from common.core.types import Complex, Real
from common.link.selection import dmrs_elements
from common.mimo.metrics import SUBBAND_ROWS

_FILTERED_ROWS = 2
"""The beams change from subband to subband, so an estimate can gather the DM-RS of only about so many rows."""


def estimated_irc_sinr(received: Complex, own: range, interference: Complex, rng: np.random.Generator) -> Real:
    """The SINR [layer, subcarrier] of a UE's `own` layers behind an MMSE-IRC receiver that is built from estimates.

        w = (Ĝ Ĝᴴ + Ĉ)⁻¹ ĝ,    SINR = |wᴴ g|² / (|wᴴ (ĝ - g)|² + Σ over its other layers |wᴴ g_m|² + wᴴ C w)

    `received` is H P [subcarrier, rx, layer] for all layers of its cell, and `interference` the covariance R
    [group, rx, rx] of the other cells, once for every four rows. C is R + I with the other UEs' layers. The layers have
    orthogonal references, so ĝ - g is R + I divided by the elements that are filtered. Ĉ is the sample covariance of
    the DM-RS elements in those four rows, which is drawn from Wishart's distribution.
    """
    subcarriers, rx, layers = received.shape
    group, elements = np.arange(subcarriers) // SUBBAND_ROWS, dmrs_elements(layers)
    received, background = received.astype(np.complex128), interference + np.eye(rx)
    wanted, others = received[..., own.start : own.stop], np.delete(received, own, axis=2)
    covariance = others @ others.conj().mT + background[group]

    starts = np.arange(0, subcarriers, SUBBAND_ROWS)
    mean: Any = np.add.reduceat(covariance, starts) / np.diff(starts, append=subcarriers)[:, None, None]
    sampled = _sample_covariance(mean, SUBBAND_ROWS * elements, rng)
    errors = _root(background)[group] @ _gaussian(rng, subcarriers, rx, len(own)) / np.sqrt(_FILTERED_ROWS * elements)
    estimate = wanted + errors

    weights = np.linalg.solve(estimate @ estimate.conj().mT + sampled[group], estimate).conj().mT
    powers = np.abs(weights @ wanted) ** 2
    signal = np.diagonal(powers, 0, 1, 2)
    mismatch = np.abs(np.vecdot(weights.conj(), errors.mT)) ** 2
    disturbance = (powers * (1 - np.eye(len(own)))).sum(axis=2) + np.vecdot(weights, weights @ covariance).real
    return np.ascontiguousarray((signal / (mismatch + disturbance)).T)


def _sample_covariance(covariance: Complex, samples: int, rng: np.random.Generator) -> Complex:
    """Of so many Gaussian `samples`, by Bartlett's decomposition, which draws one triangle in their place."""
    groups, rx, _ = covariance.shape
    lengths = np.sqrt(rng.standard_gamma(samples - np.arange(rx), (groups, 1, rx)))
    root = _root(covariance) @ (np.tril(_gaussian(rng, groups, rx, rx), -1) + lengths * np.eye(rx))
    return np.asarray(root @ root.conj().mT / samples)


def _root(covariance: Complex) -> Complex:
    """Cholesky's factor. The slight loading covers the rounding of single precision under very strong interference."""
    loading = 1e-6 * np.diagonal(covariance, 0, 1, 2).real[..., None] * np.eye(covariance.shape[1])
    return np.asarray(np.linalg.cholesky(covariance + loading))


def _gaussian(rng: np.random.Generator, *shape: int) -> Complex:
    return np.asarray(rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * np.sqrt(0.5))
