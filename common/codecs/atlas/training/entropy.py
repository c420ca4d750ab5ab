"""The entropy model, fitted to real encodings of snapshots that the charts have not seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import MAX_BUDGET, RUNGS, Coding, code_lengths, rung, to_frequencies
from common.codecs.atlas.context import PRIOR, WIDE_FEATURES, WIDE_HIDDEN, describe_all, predict_all
from common.codecs.atlas.encoder import AtlasEncoder
from common.codecs.atlas.plans import Quantized
from common.codecs.atlas.stream import LEVEL_STEP, MAX_LEVEL, MIN_LEVEL, anchor
from common.codecs.atlas.symbols import CLASS_WIDTH, CLASSES, ESCAPE, LOWEST_VARIANCE, OCTAVE, PLAIN_CLASSES, classify
from common.codecs.atlas.training.network import default_network, fit_network
from common.codecs.atlas.trellis import CENTROIDS, MANY_STATES, next_state, point, points
from common.core.jit import kernel
from common.core.types import Complex, Integers, Real

_PRIOR_SYMBOLS = 150  # symbols' worth of belief in the default tables
_WIDE_LEVELS = 22  # a class of table under which no level is dear
_MAX_VALUES = 2**24  # of all the snapshots that one fit encodes

# How often each of the RUNGS is sampled. Large budgets give many coefficients each, so they need few samples.
_CHANNEL_ODDS = (1, 1, 1, 1, 2, 2, 3, 3, 3, 4, 2, 1, 0.6, 0.4, 0.2, 0.15, 0.15)
_DIRECTION_ODDS = (2, 3, 4, 4, 4, 3, 3, 1.5, 1, 1, 0.4, 0.2, 0.1, 0.05, 0.05, 0.03, 0.03)


def default_coding(atlas: Atlas, features: int = WIDE_FEATURES) -> Coding:
    """Where training starts: equally likely charts, Student's t for the indices, and a network set by hand."""
    joint, frequency, antenna = (to_frequencies(np.ones(count)) for count in (atlas.joint_charts + 1, *atlas.products))
    levels = np.tile(np.array([0, _WIDE_LEVELS], np.int16), (len(RUNGS), 1))
    offsets = np.zeros((CLASSES, CENTROIDS + 1), np.float16)
    network = default_network(features, WIDE_HIDDEN)
    return Coding(joint, frequency, antenna, to_frequencies(_default_shares()), network, offsets, levels, MANY_STATES)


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
def _tally(indices: Integers, scaled: Real, variances: Integers, counts: Real, residuals: Real, states: int) -> None:
    """Count each table's symbols, and add up how far beyond its point each value lay."""
    state = 0
    for at in range(len(indices)):
        table, shift = classify(variances[at])
        size = point(state, abs(indices[at]))
        counts[table, state & 1, min(abs(indices[at]) >> shift, ESCAPE)] += 1
        residuals[0, table, min(size, CENTROIDS)] += min(abs(scaled[at]) - size, 2.0)
        residuals[1, table, min(size, CENTROIDS)] += 1
        state = next_state(state, indices[at], states)


def fit_coding(
    atlas: Atlas, coding: Coding, samples: list[tuple[int, Quantized]], rng: np.random.Generator, *, directions: bool
) -> tuple[Coding, float]:
    """A better entropy model from (rung, encoding) samples, and the network's loss."""
    samples = [sample for sample in samples if len(sample[1].attempt.indices)]
    if not samples:
        return coding, 0.0
    features, scaled = [], []
    units, inputs = len(coding.network) - 1, coding.network.shape[1] - 2
    for _, (_, scan, shape, values, attempt, _, mixed, _) in samples:
        features.append(
            describe_all(shape, scan, attempt.level * LEVEL_STEP, mixed, points(attempt.indices, coding.states), inputs)
        )
        scaled.append(values[: len(attempt.indices)] * 2.0**-attempt.log_step)
        for layer in range(shape[0] if directions else 0):
            scaled[-1][2 * layer] -= anchor(int(scan[layer, PRIOR]), attempt.level)
            scaled[-1][2 * layer + 1] = scaled[-1][2 * layer]
    energy = np.square(np.concatenate(scaled)).reshape(-1, 2).sum(axis=1)
    network, loss = fit_network(np.concatenate(features, axis=1), energy, rng, units)

    counts, residuals = _PRIOR_SYMBOLS * _default_shares(), np.zeros((2, CLASSES, CENTROIDS + 1))
    for (_, coded), described, values in zip(samples, features, scaled, strict=True):
        indices = coded.attempt.indices
        variances = np.repeat(predict_all(network.astype(np.int32), described), 2)
        if directions:
            imaginary = slice(1, 2 * coded.shape[0], 2)
            variances[imaginary], values[imaginary] = LOWEST_VARIANCE, 0
        _tally(indices, values, variances, counts, residuals, coding.states)
    offsets = np.clip(residuals[0] / (residuals[1] + 50), -0.5, 0.5).astype(np.float16)
    offsets[:, 0] = offsets[PLAIN_CLASSES:] = 0
    indices = to_frequencies(counts)

    coding = replace(coding, indices=indices, network=network, offsets=offsets)
    if coding.weights is not None:
        steps = [
            coded.attempt.log_step * coding.frame(RUNGS[at], 1, directions=False).steps_per_octave
            for at, coded in samples
        ]
        seen = np.column_stack([[at for at, _ in samples], np.rint(steps).astype(int)])
        return replace(coding, levels=_levels(seen, indices)), loss
    charts = np.array([coded.chart for _, coded in samples])
    products = charts[charts[:, 0] == 0]
    return replace(
        coding,
        joint=_usage(charts[:, 0], atlas.joint_charts + 1, 2),
        frequency=_usage(products[:, 1], atlas.products[0], 6),
        antenna=_usage(products[:, 2], atlas.products[1], 6),
        levels=_levels(np.array([(at, coded.attempt.level) for at, coded in samples]), indices),
    ), loss


def learn_coding(
    atlas: Atlas, held: Complex, ranks: Sequence[int], most: int, rng: np.random.Generator, *, directions: bool
) -> tuple[Coding, float]:
    """Encode up to `most` of the snapshots `held` at random budgets, with each of `ranks` layers in turn, and fit.

    It does so twice: the quantizer follows the tables, and the tables the quantizer.
    """
    coding, loss = default_coding(atlas), 0.0
    most = min(most, 16 * len(held), max(50, _MAX_VALUES // held[0, : max(ranks)].size))
    for count in most // 4, most:
        encoder, samples = AtlasEncoder(atlas, coding, directions=directions, short_search=True), []
        for at, budget in enumerate(draw_budgets(count, rng, directions=directions)):
            snapshot = held[at % len(held), : ranks[at % len(ranks)]]
            if directions:
                budget = min(budget * len(snapshot), MAX_BUDGET)
                coded = encoder.code_directions(snapshot, budget)
            else:
                coded = encoder.code_channel(snapshot, budget, rng.random())
            samples.append((rung(budget, len(snapshot)), coded))
        coding, loss = fit_coding(atlas, coding, samples, rng, directions=directions)
    return coding, loss


def draw_budgets(count: int, rng: np.random.Generator, *, directions: bool) -> list[int]:
    """Budgets to train at: for a whole channel, or for one layer of directions."""
    odds = np.array(_DIRECTION_ODDS if directions else _CHANNEL_ODDS)
    return list(rng.choice(RUNGS, count, p=odds / odds.sum()).tolist())


def _usage(chosen: Integers, count: int, smoothing: float) -> Integers:
    return to_frequencies(np.bincount(chosen, minlength=count) + float(smoothing))


def _levels(seen: Integers, indices: Integers) -> Integers:
    """For each rung the median level, and the table that codes the differences from it most briefly."""
    lengths = code_lengths(indices[:PLAIN_CLASSES, 0]) + (np.arange(ESCAPE + 1) > 0)
    levels = np.empty((len(RUNGS), 2), np.int16)
    for at in range(len(RUNGS)):
        distance = np.abs(seen[:, 0] - at)
        near = seen[distance == distance.min(), 1]
        usual = int(np.clip(np.median(near), MIN_LEVEL, MAX_LEVEL))
        differences = np.minimum([*np.abs(near - usual), 1, 3], ESCAPE)
        levels[at] = usual, lengths[:, differences].sum(axis=1).argmin()
    return levels
