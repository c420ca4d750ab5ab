"""A model's pairs in its settings and arrays.

Format 1 holds one pair with a flat latent of one size. Format 2 is written only for what that cannot hold.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from common.codecs.base import Arrays, Learned, Spec
from common.codecs.external.coder import BATCH, Frame
from common.codecs.external.layout import Array, InputOptions, Layout
from common.codecs.external.options import Count, Length, Per
from common.codecs.external.quantizer import DiscreteLatent, LatentCoding, LatentQuantizer
from common.core.errors import ModelError, SettingsError
from common.core.types import MAX_RX, Integers, Json, ceil_div
from common.core.validation import describe_errors
from common.mimo.layers import MAX_RANK

FORMAT = 2


class _Settings(BaseModel):
    """Of one pair. `bits` a value make equal `levels` that are a power of two."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    values: Length
    bits: Annotated[int, Field(ge=1, le=32)] | None = None
    layout: InputOptions
    rx: int = Field(ge=1, le=MAX_RX)
    level: float = Field(ge=0, le=1e38)
    batch: int = Field(ge=1, le=BATCH)
    levels: Count | list[Count] | None = None
    discrete: bool = False
    latent_shape: Annotated[list[Length], Field(max_length=7)] | None = None


class _Shared(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    sizes: list[Length] = Field([], max_length=256)
    fill: float = Field(0, ge=-1e9, le=1e9)
    per: Per | None = None
    analog: bool = False
    others: list[_Settings] = Field([], max_length=MAX_RANK - 1)


class Pair(NamedTuple):
    """What is to be stored of one pair. Only one of ONNX has graphs."""

    frame: Frame
    coding: LatentCoding
    encoder: bytes | None = None
    decoder: bytes | None = None


class StoredPair(NamedTuple):
    """What a model's settings say of its pair with this `number`, which counts from 0."""

    number: int
    frame: Frame
    radices: Integers

    def own(self, arrays: Arrays) -> Arrays:
        """Its arrays among those of a half."""
        prefix = _prefix(self.number)
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    def coding(self, own: Arrays) -> LatentCoding:
        if self.frame.discrete:
            return DiscreteLatent(self.radices)
        quantizer = LatentQuantizer.from_arrays(own)
        if np.array_equal(quantizer.radices, self.radices):
            return quantizer
        if len(self.radices) != len(quantizer.centre) or self.radices.max() > len(quantizer.levels):
            raise ModelError("the model's quantizer does not fit its settings")
        return replace(quantizer, counts=self.radices)


def stored(name: str, subcarriers: int, pairs: Sequence[Pair]) -> Learned:
    """The two halves of a model of the codec `name`."""
    frame = pairs[0].frame
    first, *others = [_settings(pair) for pair in pairs]
    shared = {
        "sizes": list(frame.sizes),
        "fill": frame.fill,
        "per": frame.per,
        "analog": frame.analog,
        "others": others,
    }
    settings = first | {key: value for key, value in shared.items() if value}
    is_plain = settings.keys() == {"values", "bits", "layout", "rx", "level", "batch"} and not frame.recurrent
    settings = {"format": 1 if is_plain else FORMAT, **settings}
    target: Literal["precoder", "channel"] = "precoder" if frame.layout.options.is_directions else "channel"
    encoder, decoder = dict[str, Array](), dict[str, Array]()
    for number, pair in enumerate(pairs):
        for half, graph in (encoder, pair.encoder), (decoder, pair.decoder):
            arrays = {**pair.coding.arrays(), **({"graph": np.frombuffer(graph, np.uint8)} if graph else {})}
            half.update({_prefix(number) + key: array for key, array in arrays.items()})
    spec = Spec(name, subcarriers, frame.layout.tx, target, settings, frame.subband_rows, frame.recurrent)
    return Learned(spec, encoder, decoder)


def read_pairs(spec: Spec) -> list[StoredPair]:
    """The inverse of `stored`, checked, since the settings come from a file."""
    if spec.settings.get("format") not in (1, FORMAT):
        raise ModelError(f"the model has format {spec.settings.get('format')!r:.20}: upgrade mlcf-link")
    try:
        shared = _Shared.model_validate(spec.settings)
        every = [_Settings.model_validate(spec.settings), *shared.others]
        return [_read_pair(number, own, shared, spec) for number, own in enumerate(every)]
    except ValidationError as error:
        raise ModelError(f"the model's settings cannot be read: {describe_errors(error.errors())}") from error
    except SettingsError as error:
        raise ModelError(f"the model's layout cannot be read: {error}") from error


def _prefix(number: int) -> str:
    return f"{number + 1}/" if number else ""


def _settings(pair: Pair) -> Json:
    frame, radices = pair.frame, pair.coding.radices.tolist()
    is_even = len(set(radices)) == 1
    in_bits = is_even and radices[0].bit_count() == 1 and not frame.discrete
    return {
        "values": len(radices),
        **({"bits": radices[0].bit_length() - 1} if in_bits else {"levels": radices[0] if is_even else radices}),
        "layout": frame.layout.options.model_dump(mode="json", exclude_defaults=True),
        "rx": frame.layout.rx,
        "level": frame.level or 0,
        "batch": frame.batch,
        **({"discrete": True} if frame.discrete else {}),
        **({} if frame.latent_shape is None else {"latent_shape": list(frame.latent_shape)}),
    }


def _read_pair(number: int, own: _Settings, shared: _Shared, spec: Spec) -> StoredPair:
    options, shape = own.layout, None if own.latent_shape is None else tuple(own.latent_shape)
    levels = np.atleast_1d(own.levels or 2 ** (own.bits or 0))
    if options.is_directions:
        rx = number + 1 if options.takes_all_at_once else 1
        fits = spec.target == "precoder" and not own.level and (shared.per == "rank" or not options.takes_all_at_once)
    else:
        rx = own.rx if options.takes_all_at_once else 1
        fits = spec.target == "channel" and not shared.per
    if not (fits and own.rx == rx and (shared.per or not number)):
        raise ModelError("the model's layout does not fit its target")
    if len(levels) not in (1, own.values) or levels.max() < 2 or (shape is not None and math.prod(shape) != own.values):
        raise ModelError("the model's levels and the shape of its latent do not fit its number of values")
    if shared.analog and (own.bits != 32 or own.levels or own.values % 2 or own.discrete or shared.sizes):
        raise ModelError("the model is analog, but its latent is not an even number of real values of one size")
    rows = ceil_div(spec.subcarriers, spec.subband_rows) if options.is_directions else spec.subcarriers
    frame = Frame(
        Layout(options, rows, spec.tx or 0, rx),
        spec.subband_rows,
        own.level or None,
        1 if spec.memory else own.batch,
        shape,
        own.discrete,
        tuple(sorted(shared.sizes)),
        shared.fill,
        spec.memory,
        shared.per,
        shared.analog,
    )
    return StoredPair(number, frame, np.resize(levels, own.values))
