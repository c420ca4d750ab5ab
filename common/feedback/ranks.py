"""Rank `auto` for codecs of directions: the UE chooses, and a rank indicator at the head of the payload says what."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from common.codecs import Codec, Coded, FeedbackRate, Spec, StepDecoder, StepEncoder
from common.codecs.bits import byte_length
from common.core.errors import ReportError, SettingsError
from common.core.types import Complex, Shape
from common.mimo.layers import Directions, highest_rank
from common.mimo.metrics import unit_power
from common.mimo.precoding import spectral_efficiency, zero_force_layers
from common.mimo.rank_choice import ExpectedDownlink, RankLosses, usual_group


class RankCoder:
    """It stands between a model and its codec, which only ever sees a rank that is a number."""

    def __init__(self, spec: Spec, codec: Codec, losses: RankLosses | None = None) -> None:
        self._spec, self._codec, self.losses = spec, codec, losses
        # A whole channel serves any rank as it is.
        self._coded_layers = codec.max_rank if spec.target == "precoder" else None
        self.resolve = lru_cache(maxsize=16)(self.resolve)  # type: ignore[method-assign]

    def resolve(self, rate: FeedbackRate) -> FeedbackRate:
        """`rate` with the codec's default filled in. `SettingsError` says why the model cannot serve it."""
        if rate.rank == 1 and not rate.cqi:
            return self._codec.resolve_rate(rate)
        if self._coded_layers and rate.rank != "auto" and rate.rank > self._coded_layers:
            raise SettingsError(f"{self._spec.codec} conveys at most rank {self._coded_layers}, not {rate.rank}")
        return replace(self._codec.resolve_rate(replace(rate, rank=1, cqi=None)), rank=rate.rank, cqi=rate.cqi)

    def is_padded(self, rate: FeedbackRate) -> bool:
        """Whether `encode` may use the codec's `rank_one_padding`, of which the decoder has to be told."""
        return rate.rank == "auto" and self._codec.rank_one_padding > 0

    def encode(
        self,
        encoder: StepEncoder,
        channel: Complex,
        rate: FeedbackRate,
        state: bytes | None,
        downlink: ExpectedDownlink,
    ) -> Coded:
        """For `auto`, choose the rank that gives this UE the highest rate, and put its indicator before the payload."""
        rates = self._choices(rate, channel.shape)
        if len(rates) == 1:
            return encoder.step(channel, rates[0], state)
        if self.losses:
            tried = rates[: self.losses.best_rank(channel, rate.size, downlink, len(rates))][::-1]
        else:  # nobody has measured this model, so every rank is coded
            tried = rates[::-1]
        candidates = {}
        for choice in tried:
            try:
                candidates[choice.layers] = encoder.step(channel, choice, state)
            except SettingsError:  # this model or budget has no such rank
                if choice.layers == 1:
                    raise
            if candidates and self.losses:
                break
        rank = min(candidates)
        if len(candidates) > 1:
            judged = channel if downlink.path_loss else unit_power(channel)
            rank = max(sorted(candidates), key=lambda rank: self._expected_rate(judged, candidates[rank], downlink))
        coded = candidates[rank]
        body = int.from_bytes(coded.payload) >> (8 * len(coded.payload) - coded.bits)
        after_indicator = coded.bits + self._codec.rank_one_padding * (rank == 1)
        bits = _indicator_bits(rates) + after_indicator
        payload = (((rank - 1) << after_indicator | body) << (-bits % 8)).to_bytes(byte_length(bits))
        return replace(coded, payload=payload, bits=bits)

    def only_choice(self, rate: FeedbackRate, shape: tuple[int, ...]) -> FeedbackRate | None:
        """What the codec is asked for in every report, or None if that depends on the channel."""
        first, *others = self._choices(rate, shape)
        return None if others else first

    def decode(
        self,
        decoder: StepDecoder,
        payload: bytes,
        shape: Shape,
        rate: FeedbackRate,
        state: bytes | None,
        padded: bool = False,
    ) -> Coded:
        """The inverse of `encode`. The bits of the result include the rank indicator."""
        rates = self._choices(rate, shape)
        if len(rates) == 1:
            return decoder.step(payload, shape, rates[0], state)
        width = _indicator_bits(rates)
        indicator, body = divmod(int.from_bytes(payload) << width, 1 << 8 * len(payload))
        if indicator >= len(rates):
            raise ReportError(f"the payload says rank {indicator + 1}, but this UE has at most {len(rates)} layers")
        if padded and indicator == 0:
            width += self._codec.rank_one_padding
            padding, body = divmod(int.from_bytes(payload) << width, 1 << 8 * len(payload))
            if padding:
                raise ReportError("the payload's first field is too large for rank 1")
        coded = decoder.step(body.to_bytes(len(payload)), shape, rates[indicator], state)
        return replace(coded, payload=payload, bits=width + coded.bits)

    def _choices(self, rate: FeedbackRate, shape: tuple[int, ...]) -> list[FeedbackRate]:
        """What the codec may be asked for, by rank."""
        if rate.cqi:
            rate = replace(rate, cqi=None)
        if rate.rank == 1 or (self._coded_layers and rate.rank != "auto"):
            return [rate]
        most = min(self._coded_layers or 1, highest_rank(shape))
        rates = [replace(rate, rank=rank) for rank in range(1, most + 1)]
        width = _indicator_bits(rates)
        if not (rate.budget and width):
            return rates
        try:
            left = self._codec.resolve_rate(FeedbackRate(budget=rate.budget - width)).budget
        except SettingsError as error:
            raise SettingsError(f"the rank indicator takes {width} of the {rate.budget} bits, and {error}") from error
        return [replace(each, budget=left) for each in rates]

    def _expected_rate(self, channel: Complex, coded: Coded, downlink: ExpectedDownlink) -> float:
        """The UE's rate in a group whose members all ask for its rank r, and whose channels it does not know.

        It has 1 / ues of the power. Zero-forcing L layers of random channels leaves a beam the gain tx - L + 1, so its
        beams keep (tx - ues r + 1) / (tx - r + 1) of theirs: that is what its layers cost the others too. The rest of
        the power is spread over all directions orthogonal to those that it reported, and so leaks in as far as the
        report is wrong or incomplete.
        """
        assert isinstance(coded.conveyed, Directions)
        rx, subcarriers, tx = channel.shape
        layers = coded.conveyed.normalized().on_subcarriers((rx, subcarriers, tx), self._spec.subband_rows)
        own, rank = zero_force_layers(layers), len(layers)
        reported = np.linalg.qr(own).Q
        # Only the covariance of the leak at the UE matters, so rx beams can stand for all the others.
        rows = channel.swapaxes(0, 1)
        leak = np.linalg.qr((rows - rows @ reported @ reported.conj().mT).conj().mT).Q
        leak -= reported @ (reported.conj().mT @ leak)
        ues = downlink.ues or usual_group(tx, highest_rank(channel.shape))
        kept, others = max(tx - ues * rank + 1, 0) / (tx - rank + 1), (1 - 1 / ues) / max(tx - rank, 1)
        beams = np.concatenate([own * np.sqrt(kept / ues), leak * np.sqrt(others)], axis=-1)
        return float(np.sum(spectral_efficiency([channel], [beams], downlink.sinr_db, [rank])))


def _indicator_bits(rates: list[FeedbackRate]) -> int:
    return (len(rates) - 1).bit_length()
