"""The best dimension and bits a value of a `ColumnCodec` in each budget.

PCA ranks every way to fill a budget, which takes milliseconds. Only the leaders are then trained in full.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from common.codecs.options import MAX_BITS, FeedbackRate
from common.codecs.pca import PcaCodec
from common.codecs.points import Entry, Skipped, Trained, Trials
from common.codecs.shared import analog
from common.codecs.shared.quantizer import payload_bits
from common.core.errors import MlcfError
from common.core.types import Complex, no_progress
from common.feedback.model import Model
from common.link.uci import cheapest_format
from common.mimo.metrics import unit_power
from common.training.holdout import MAX_TRAINING_VALUES, validation_start

_LEADERS = 2
_CLOSE_DB = 1.5


def fillings(budget: int, columns: int, most_dimensions: int) -> dict[int, int]:
    """{d: bits a value} for every pair in which neither can grow without passing the budget."""
    found = {}
    for bits in range(1, MAX_BITS + 1):
        sizes = [payload_bits(columns, dimension, bits) for dimension in range(1, most_dimensions + 1)]
        if dimension := bisect.bisect_right(sizes, budget):
            found[dimension] = bits
    return found


def column_entries(entrant: Trials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    """For each budget, the pair of dimension and bits a value with the least error on the validation snapshots."""
    _, rx, subcarriers, tx = entrant.training.shape
    columns, length = rx * tx, 2 * subcarriers
    leaders = _leaders(entrant, budgets)
    models: dict[int, Trained] = {}
    failures: dict[int, str] = {}
    for dimension in sorted({dimension for ranked in leaders.values() for dimension in ranked}):
        try:
            models[dimension] = entrant.train(f"at d = {dimension}", ratio=dimension / length)
        except MlcfError as error:
            failures[dimension] = error.message

    @cache
    def loss(dimension: int, bits: int) -> float:
        return entrant.validate(models[dimension].model, FeedbackRate(bits=bits)).loss

    for budget, ranked in leaders.items():
        # A model trained for another budget competes too, at the most bits that fit.
        fitting = {
            d: bits for d in models for bits in range(1, MAX_BITS + 1) if payload_bits(columns, d, bits) <= budget
        }
        if not ranked:
            yield Skipped(budget, f"its smallest payload has {payload_bits(columns, 1, 1)} bits")
        elif not any(dimension in models for dimension in ranked):
            yield Skipped(budget, failures[ranked[0]])
        else:
            dimension, bits = min(fitting.items(), key=lambda pair: loss(*pair))
            setting = {"ratio": f"{dimension}/{length}", "bits": bits}
            yield Entry(budget, models[dimension], FeedbackRate(bits=bits), setting)


def _leaders(trials: Trials, budgets: Sequence[int]) -> dict[int, list[int]]:
    """For each budget the dimensions that are worth training, best first."""
    _, rx, subcarriers, tx = trials.training.shape
    pca = PcaCodec()
    sample = _learning_sample(trials, pca.snapshots_wanted(trials.options, (rx, subcarriers, tx)))

    @cache
    def sketch(dimension: int) -> Model:
        options = trials.options.model_copy(update={"ratio": dimension / (2 * subcarriers)})
        return Model.from_learned(pca.train(sample, sample[:0], options, no_progress), {})

    leaders = {}
    for budget in budgets:
        pairs = fillings(budget, rx * tx, 2 * subcarriers)
        losses = {d: trials.validate(sketch(d), FeedbackRate(bits=bits)).loss for d, bits in pairs.items()}
        ranked = sorted(losses, key=losses.__getitem__)[:_LEADERS]
        leaders[budget] = [d for d in ranked if losses[d] <= losses[ranked[0]] + _CLOSE_DB]
    return leaders


def _learning_sample(trials: Trials, wanted: int) -> Complex:
    available = max(1, validation_start(len(trials.training)))
    count = min(available, wanted, MAX_TRAINING_VALUES // 4 // math.prod(trials.training.shape[1:]))
    return unit_power(trials.training[np.arange(count) * available // count])


def analog_entries(trials: Trials, elements: Sequence[int], snr_db: float) -> Iterator[Entry | Skipped]:
    """For each number of resource `elements`, the largest dimension whose analog report fits at the uplink's SNR."""
    _, rx, subcarriers, tx = trials.training.shape
    columns, length = rx * tx, 2 * subcarriers
    for_bits = cheapest_format(0, analog.DIGITAL_BITS, snr_db).elements
    dimensions = {min(2 * max(count - for_bits, 0) // columns, length) for count in elements}
    if 0 in dimensions:
        yield Skipped(None, f"its smallest report takes {for_bits + analog.symbol_count(columns, 1)} resource elements")
    for dimension in sorted(dimensions - {0}):
        trained = trials.train(f"at d = {dimension}", ratio=dimension / length)
        yield Entry(None, trained, FeedbackRate("analog"), {"ratio": f"{dimension}/{length}"})
