"""The door for channel estimators, and ours: a Wiener filter over frequency that learns from the pilots."""

from functools import lru_cache

import numpy as np

from common.core.types import Complex, Integers
from common.feedback.parts import EstimatorFunction, call_part

_ROUNDS = 4
_EARLIEST = -0.15
"""Of the span of delays that the pilots can tell apart: so much of it lies before the receiver's timing."""


def estimate_channel(estimator: EstimatorFunction, pilots: Complex, rows: Integers, subcarriers: int) -> Complex:
    """What `estimator` makes of `pilots` [rx, len(rows), tx] on the subcarriers `rows`: [rx, subcarrier, tx]."""
    axes = {"rx": len(pilots), "subcarrier": subcarriers, "tx": pilots.shape[2]}
    return call_part("estimator", estimator, pilots.copy(), rows.copy(), gives=axes)


def learned_wiener(pilots: Complex, rows: Integers, subcarriers: int) -> Complex:
    """The linear MMSE estimate [rx, subcarrier, tx] from `pilots` [rx, len(rows), tx] in white noise of power 1.

    With the power p of each delay on a grid, whose responses are the columns of A on the evenly spaced `rows` and of B
    on all subcarriers,

        ĥ = B diag(p) Aᴴ C⁻¹ y,    C = A diag(p) Aᴴ + I

    for the pilots y of each pair of antennas. Nobody tells it p. It is learned from the covariance S of those y, by
    a few rounds of p ← p (aᴴ C⁻¹ S C⁻¹ a) / (aᴴ C⁻¹ a), which climb towards its maximum likelihood.
    """
    rx, count, tx = pilots.shape
    on_all = _responses(subcarriers, count, int(rows[1] - rows[0]) if count > 1 else subcarriers)
    on_pilots, samples = on_all[rows], pilots.swapaxes(0, 1).reshape(count, -1)
    covariance = (samples @ samples.conj().T).astype(np.complex128) / samples.shape[1]
    powers = np.vecdot(on_pilots.T, (covariance @ on_pilots).T).real / (count * on_all.shape[1])
    for done in range(_ROUNDS + 1):
        filters = np.linalg.solve((on_pilots * powers) @ on_pilots.conj().T + np.eye(count), on_pilots).T
        if done < _ROUNDS:
            powers *= np.vecdot(filters, filters @ covariance.T).real / np.vecdot(on_pilots.T, filters).real
    wiener = ((on_all * powers) @ filters.conj()).astype(pilots.dtype)
    return np.asarray(wiener @ pilots.reshape(rx, count, tx))


@lru_cache(maxsize=8)
def _responses(subcarriers: int, count: int, spacing: int) -> Complex:
    """[subcarrier, delay], for twice as many delays as there are pilots."""
    turns_a_row = (_EARLIEST + np.arange(2 * count) / (2 * count)) / spacing
    return np.asarray(np.exp(-2j * np.pi * np.outer(np.arange(subcarriers), turns_a_row)))
