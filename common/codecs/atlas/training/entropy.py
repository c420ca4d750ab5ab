"""The entropy model, fitted to real encodings of snapshots that the charts have not seen."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import RUNGS, Coding, code_lengths, to_frequencies
from common.codecs.atlas.context import PRIOR, describe_all, predict_all
from common.codecs.atlas.encoder import Coded
from common.codecs.atlas.stream import LEVEL_STEP, MAX_LEVEL, MIN_LEVEL, anchor
from common.codecs.atlas.symbols import CLASS_WIDTH, CLASSES, ESCAPE, LOWEST_VARIANCE, OCTAVE, PLAIN_CLASSES, classify
from common.codecs.atlas.training.network import default_network, fit_network
from common.codecs.atlas.trellis import CENTROIDS, next_state, point, points
from common.jit import kernel
from common.types import Integers, Real

_PRIOR_SYMBOLS = 150
_WIDE_LEVELS = 22


def default_coding(atlas: Atlas) -> Coding:
    joint, frequency, antenna = (to_frequencies(np.ones(count)) for count in (atlas.joint_charts + 1, *atlas.products))
    levels = np.tile(np.array([0, _WIDE_LEVELS], np.int16), (len(RUNGS), 1))
    offsets = np.zeros((CLASSES, CENTROIDS + 1), np.float16)
    return Coding(joint, frequency, antenna, to_frequencies(_default_shares()), default_network(), offsets, levels)


def _default_shares() -> Real:
    """Student's t through each quantizer, with a slightly widened zero."""
    table = np.arange(CLASSES)
    shifted = table >= PLAIN_CLASSES
    variance = LOWEST_VARIANCE + CLASS_WIDTH * (table + 0.5) - 2 * OCTAVE * shifted
    deviation = np.sqrt(np.exp2(variance / OCTAVE) / 2)[:, None, None]
    edges = np.tile(2.0 * np.arange(ESCAPE) + np.array([[1.0], [0.0]]), (CLASSES, 1, 1))
    edges[:, :, 0] = 1.1, 0.7
    edges[:, 1, 0] += 0.35 * np.clip(1 - deviation[:, 0, 0], 0, 1)
    edges[shifted] = 2.0 * np.arange(1, ESCAPE + 1)
    return np.asarray(np.diff(2 * stdtr(10, edges / deviation) - 1, prepend=0, append=1))


@kernel
def _tally(indices: Integers, scaled: Real, variances: Integers, counts: Real, residuals: Real) -> None:
    state = 0
    for at in range(len(indices)):
        table, shift = classify(variances[at])
        size = point(state, abs(indices[at]))
        counts[table, state & 1, min(abs(indices[at]) >> shift, ESCAPE)] += 1
        residuals[0, table, min(size, CENTROIDS)] += min(abs(scaled[at]) - size, 2.0)
        residuals[1, table, min(size, CENTROIDS)] += 1
        state = next_state(state, indices[at])


def fit_coding(
    atlas: Atlas, coding: Coding, samples: list[tuple[int, Coded]], rng: np.random.Generator, *, directions: bool
) -> tuple[Coding, float]:
    """A better entropy model from (rung, encoding) samples, and the network's loss."""
    samples = [(rung, coded) for rung, coded in samples if len(coded.attempt.indices)]
    if not samples:
        return coding, 0.0
    features, scaled = [], []
    for _, (chart, scan, shape, values, attempt) in samples:
        mixed = atlas.mixed(chart, shape[0])
        features.append(describe_all(shape, scan, attempt.level * LEVEL_STEP, mixed, points(attempt.indices)))
        scaled.append(values[: len(attempt.indices)] * 2.0**-attempt.log_step)
        if directions:
            scaled[-1][0] -= anchor(int(scan[0, PRIOR]), attempt.level)
            scaled[-1][1] = scaled[-1][0]
    energy = np.square(np.concatenate(scaled)).reshape(-1, 2).sum(axis=1)
    network, loss = fit_network(np.concatenate(features, axis=1), energy, rng)

    counts, residuals = _PRIOR_SYMBOLS * _default_shares(), np.zeros((2, CLASSES, CENTROIDS + 1))
    for (_, coded), described, values in zip(samples, features, scaled, strict=True):
        indices = coded.attempt.indices
        variances = np.repeat(predict_all(network.astype(np.int32), described), 2)
        if directions:
            variances[1], values[1] = LOWEST_VARIANCE, 0
        _tally(indices, values, variances, counts, residuals)
    offsets = np.clip(residuals[0] / (residuals[1] + 50), -0.5, 0.5).astype(np.float16)
    offsets[:, 0] = offsets[PLAIN_CLASSES:] = 0
    indices = to_frequencies(counts)

    charts = np.array([coded.chart for _, coded in samples])
    products = charts[charts[:, 0] == 0]
    return replace(
        coding,
        joint=_usage(charts[:, 0], len(coding.joint), 2),
        frequency=_usage(products[:, 1], len(coding.frequency), 6),
        antenna=_usage(products[:, 2], len(coding.antenna), 6),
        indices=indices,
        network=network,
        offsets=offsets,
        levels=_levels(np.array([(rung, coded.attempt.level) for rung, coded in samples]), indices),
    ), loss


def _usage(chosen: Integers, count: int, smoothing: float) -> Integers:
    return to_frequencies(np.bincount(chosen, minlength=count) + float(smoothing))


def _levels(seen: Integers, indices: Integers) -> Integers:
    """For each rung the median level, and the table that codes the differences from it most briefly."""
    lengths = code_lengths(indices[:PLAIN_CLASSES, 0]) + (np.arange(ESCAPE + 1) > 0)
    levels = np.empty((len(RUNGS), 2), np.int16)
    for rung in range(len(RUNGS)):
        distance = np.abs(seen[:, 0] - rung)
        near = seen[distance == distance.min(), 1]
        usual = int(np.clip(np.median(near), MIN_LEVEL, MAX_LEVEL))
        differences = np.minimum([*np.abs(near - usual), 1, 3], ESCAPE)
        levels[rung] = usual, lengths[:, differences].sum(axis=1).argmin()
    return levels
