"""Rank `auto` for codecs of directions: the UE chooses, and the rank indicator of `framing.py` says what."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from common.codecs import Codec, Coded, FeedbackRate, Spec, StepEncoder
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex, ceil_div
from common.feedback.framing import Framing, indicator_bits
from common.mimo.layers import Directions, highest_rank
from common.mimo.metrics import unit_power
from common.mimo.precoding import spectral_efficiency, zero_force_layers
from common.mimo.rank_choice import ExpectedDownlink, RankLosses, usual_group


class RankChooser:
    """It stands between a model and its codec, which only ever sees a rank that is a number."""

    def __init__(self, spec: Spec, codec: Codec, losses: RankLosses | None = None) -> None:
        self._spec, self._codec, self.losses = spec, codec, losses
        # A whole channel serves any rank as it is.
        self._coded_layers = codec.rank_limit(spec) if spec.target == "precoder" else None
        self.resolve = lru_cache(maxsize=16)(self.resolve)  # type: ignore[method-assign]
        self.choices = lru_cache(maxsize=16)(self.choices)  # type: ignore[method-assign]

    def resolve(self, rate: FeedbackRate) -> FeedbackRate:
        """`rate` with the codec's default filled in. `SettingsError` says why the model cannot serve it."""
        if rate == rate.for_codec and rate.rank == 1:
            return self._resolve_size(rate, 1)
        if self._coded_layers and rate.rank != "auto" and rate.rank > self._coded_layers:
            raise SettingsError(f"{self._spec.codec} conveys at most rank {self._coded_layers}, not {rate.rank}")
        size = self._resolve_size(FeedbackRate(rate.bits, rate.budget), 1 if rate.rank == "auto" else rate.rank)
        return replace(rate, bits=size.bits, budget=size.budget)

    def _resolve_size(self, rate: FeedbackRate, layers: int) -> FeedbackRate:
        """A model with sizes of its own takes any budget that holds the smallest."""
        if self._codec.is_analog(self._spec):
            if rate.budget or rate.bits not in (None, "analog"):
                raise SettingsError(f"this model is analog, and its latent sets its size: it cannot send {rate}")
            return replace(rate, bits="analog")
        if rate.bits == "analog" and not self._codec.sends_symbols:
            raise SettingsError(
                f"this {self._spec.codec} model has no analog reports: mlcf and pca have, and so has a pair that was "
                f"wrapped or imported with {setting('bits', 'analog')}"
            )
        if not (rate.budget and (sizes := self._codec.report_sizes(self._spec, layers))):
            return self._codec.resolve_rate(rate)
        if rate.budget < sizes[0]:
            raise SettingsError(f"at rank {layers} this model's smallest report has {sizes[0]} bits, more than {rate}")
        return rate

    def is_padded(self, rate: FeedbackRate) -> bool:
        """Whether reports may use the codec's `rank_one_padding`, of which the decoder has to be told."""
        return rate.rank == "auto" and self._codec.rank_one_padding > 0

    def framing(self, rate: FeedbackRate, shape: tuple[int, ...], padded: bool = True, span: int = 1) -> Framing:
        """What stands before the codec's bits. Reports before `REVISED_VERSION` are not `padded`. See `cqi_span`."""
        subbands, ranks = ceil_div(shape[1], self._spec.subband_rows * span), len(self.choices(rate, shape))
        return Framing(rate.cqi, subbands, ranks, self._codec.rank_one_padding * padded)

    def choose(
        self,
        encoder: StepEncoder,
        channel: Complex,
        rate: FeedbackRate,
        state: bytes | None,
        downlink: ExpectedDownlink,
    ) -> tuple[int, Coded]:
        """The index of the one of `choices` that gives this UE the highest rate, and `channel` coded with it."""
        rates = self.choices(rate, channel.shape)
        if len(rates) == 1:
            return 0, encoder.step(channel, rates[0], state)
        # What was measured on whole reports does not hold for shortened ones.
        is_measured = not (rate.budget and self._codec.budget_only_shortens)
        if self.losses and is_measured:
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
            if candidates and self.losses and is_measured:
                break
        rank = min(candidates)
        if len(candidates) > 1:
            judged = channel if downlink.path_loss else unit_power(channel)
            rank = max(sorted(candidates), key=lambda rank: self._expected_rate(judged, candidates[rank], downlink))
        return rank - 1, candidates[rank]

    def only_choice(self, rate: FeedbackRate, shape: tuple[int, ...]) -> FeedbackRate | None:
        """What the codec is asked for in every report, or None if that depends on the channel."""
        first, *others = self.choices(rate, shape)
        return None if others else first

    def choices(self, rate: FeedbackRate, shape: tuple[int, ...]) -> tuple[FeedbackRate, ...]:
        """What the codec may be asked for, by rank."""
        rate = rate.for_codec
        if rate.rank == 1 or (self._coded_layers and rate.rank != "auto"):
            return (rate,)
        most = min(self._coded_layers or 1, highest_rank(shape))
        rates = tuple(replace(rate, rank=rank) for rank in range(1, most + 1))
        width = indicator_bits(most)
        if not (rate.budget and width):
            return rates
        try:
            left = self._resolve_size(FeedbackRate(budget=rate.budget - width), 1).budget
        except SettingsError as error:
            raise SettingsError(f"the rank indicator takes {width} of the {rate.budget} bits, and {error}") from error
        padded = left and left - self._codec.rank_one_padding
        return tuple(replace(each, budget=padded if each.rank == 1 else left) for each in rates)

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
