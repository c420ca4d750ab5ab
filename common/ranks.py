"""Rank `auto` for codecs of directions: the UE chooses, and a rank indicator at the head of the payload says what."""

from dataclasses import replace

import numpy as np

from common.codecs import Codec, Coded, Decoder, Encoder, Rate, Spec
from common.codecs.base import decode_step, encode_step
from common.codecs.bits import byte_length
from common.errors import ReportError, SettingsError
from common.layers import Directions, highest_rank
from common.metrics import unit_power
from common.precoding import spectral_efficiency, zero_force_layers
from common.types import Complex, Shape

RANK_SNR_DB = 10.0
"""The SNR at which a UE that is told none judges ranks, for its channel at unit power."""


class RankCoder:
    """It stands between a model and its codec, which only ever sees a rank that is a number."""

    def __init__(self, spec: Spec, codec: Codec) -> None:
        self._spec, self._codec = spec, codec
        # A whole channel serves any rank as it is.
        self._coded_layers = codec.max_rank if spec.target == "precoder" else None

    def resolve(self, rate: Rate) -> Rate:
        """`rate` with the codec's default filled in. `SettingsError` says why the model cannot serve it."""
        if rate.rank == 1:
            return self._codec.resolve_rate(rate)
        if self._coded_layers and rate.rank != "auto" and rate.rank > self._coded_layers:
            raise SettingsError(f"{self._spec.codec} conveys at most rank {self._coded_layers}, not {rate.rank}")
        return replace(self._codec.resolve_rate(replace(rate, rank=1)), rank=rate.rank)

    def encode(self, encoder: Encoder, channel: Complex, rate: Rate, state: bytes | None, snr_db: float) -> Coded:
        """For `auto`, code every rank, and send the one whose decoded directions give this UE the highest rate."""
        rates = self._choices(rate, channel.shape)
        if len(rates) == 1:
            return encode_step(encoder, channel, rates[0], state)
        candidates = {1: encode_step(encoder, channel, rates[0], state)}
        for choice in rates[1:]:
            try:
                candidates[choice.layers] = encode_step(encoder, channel, choice, state)
            except SettingsError:  # this model or budget has no such rank
                break
        unit = unit_power(channel)
        rank = max(candidates, key=lambda rank: self._rate_alone(unit, candidates[rank], snr_db))
        coded, width = candidates[rank], _indicator_bits(rates)
        body = int.from_bytes(coded.payload) >> (8 * len(coded.payload) - coded.bits)
        bits = width + coded.bits
        payload = (((rank - 1) << coded.bits | body) << (-bits % 8)).to_bytes(byte_length(bits))
        return replace(coded, payload=payload, bits=bits)

    def decode(self, decoder: Decoder, payload: bytes, shape: Shape, rate: Rate, state: bytes | None) -> Coded:
        """The inverse of `encode`. The bits of the result include the rank indicator."""
        rates = self._choices(rate, shape)
        if len(rates) == 1:
            return decode_step(decoder, payload, shape, rates[0], state)
        width = _indicator_bits(rates)
        indicator, body = divmod(int.from_bytes(payload) << width, 1 << 8 * len(payload))
        if indicator >= len(rates):
            raise ReportError(f"the payload says rank {indicator + 1}, but this UE has at most {len(rates)} layers")
        coded = decode_step(decoder, body.to_bytes(len(payload)), shape, rates[indicator], state)
        return replace(coded, payload=payload, bits=width + coded.bits)

    def _choices(self, rate: Rate, shape: tuple[int, ...]) -> list[Rate]:
        """What the codec may be asked for, by rank."""
        if rate.rank == 1 or (self._coded_layers and rate.rank != "auto"):
            return [rate]
        most = min(self._coded_layers or 1, highest_rank(shape))
        rates = [replace(rate, rank=rank) for rank in range(1, most + 1)]
        width = _indicator_bits(rates)
        if not (rate.budget and width):
            return rates
        try:
            left = self._codec.resolve_rate(Rate(budget=rate.budget - width)).budget
        except SettingsError as error:
            raise SettingsError(f"the rank indicator takes {width} of the {rate.budget} bits, and {error}") from error
        return [replace(each, budget=left) for each in rates]

    def _rate_alone(self, channel: Complex, coded: Coded, snr_db: float) -> float:
        assert isinstance(coded.conveyed, Directions)
        rx, subcarriers, tx = channel.shape
        layers = coded.conveyed.on_subcarriers((rx, subcarriers, tx), self._spec.subband_rows)
        return float(np.sum(spectral_efficiency([channel], [zero_force_layers(layers)], snr_db, [len(layers)])))


def _indicator_bits(rates: list[Rate]) -> int:
    return (len(rates) - 1).bit_length()
