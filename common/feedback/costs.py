"""What a model costs to hold and to run."""

from collections.abc import Iterable
from typing import Literal

from common.codecs import DEFAULT_RATE, FeedbackRate
from common.codecs.base import Cost
from common.core.errors import SettingsError
from common.core.types import Json
from common.feedback.model import Model
from common.feedback.objective import PASSES
from common.feedback.ranks import RankChooser


def model_costs(model: Model, rate: FeedbackRate = DEFAULT_RATE, shape: tuple[int, ...] | None = None) -> Json:
    """Each end's `parameters` and its `flops` for one report, and the `download_bytes` of a UE. None is unknown.

    A report is of CSI with this `shape` [rx, subcarrier, tx], by default that of the model's training. Under the rank
    `auto` it has the rank that costs most.
    """
    rx, subcarriers, tx = shape or training_shape(model)
    rate = model.resolve_rate(rate)
    choices = RankChooser(model.spec, model.codec).choices(rate, (rx, subcarriers, tx))

    def cost(role: Literal["encoder", "decoder"]) -> Cost:
        arrays, costs = model.arrays(role), []
        for choice in choices:
            try:
                costs.append(model.codec.cost(role, model.spec, arrays, (rx, subcarriers, tx), choice))
            except SettingsError:  # this budget has no such rank
                if not costs:
                    raise
        return costs[0]._replace(flops=_most(each.flops for each in costs))

    encoder, decoder = cost("encoder"), cost("decoder")
    passes = PASSES if rate.objective == "throughput" else 1
    return {
        "encoder_parameters": encoder.parameters,
        "decoder_parameters": decoder.parameters,
        "download_bytes": None if encoder.outside_bytes is None else len(model.encoder_half) + encoder.outside_bytes,
        "encoder_flops": encoder.flops and passes * encoder.flops,
        "decoder_flops": decoder.flops,
    }


def training_shape(model: Model) -> tuple[int, ...]:
    """[rx, subcarrier, tx]. The record comes from a file, so it may not say."""
    match model.training:
        case {"shape": [int(rx), _, int(tx)]} if rx > 0 and tx > 0:
            return rx, model.spec.subcarriers, model.spec.tx or tx
    return 1, model.spec.subcarriers, model.spec.tx or 1


def _most(counts: Iterable[int | None]) -> int | None:
    listed = list(counts)
    return None if None in listed else max(count or 0 for count in listed)
