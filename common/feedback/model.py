"""A model: an encoder half and a decoder half, immutable and named by a hash of its content."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Literal

import numpy as np

from common.codecs import (
    DEFAULT_RATE,
    Arrays,
    Coded,
    FeedbackRate,
    Learned,
    Spec,
    StepEncoder,
    get_codec,
)
from common.codecs.base import MAX_STATE_BYTES, as_step_decoder, as_step_encoder, step_past_spare_byte
from common.codecs.bits import SYMBOL_BYTES
from common.codecs.registry import is_add_on
from common.codecs.shipping import Shipment
from common.core.errors import DataError, MissingBaseError, ModelError, ReportError, SettingsError
from common.core.messages import setting
from common.core.packing import pack, require_plain
from common.core.snapshots import checked_shape, checked_snapshot
from common.core.types import Complex, Json, Real, Shape, ceil_div
from common.feedback.cqi import BASE_BITS, Cqi, cqi_bits, cqi_span
from common.feedback.decoded import Decoded, DecodedDirections
from common.feedback.framing import Header, join, may_have_spare_byte, rank_bits, require_whole, split
from common.feedback.halves import pack_half, unpack_half
from common.feedback.history import HistoryDecoder, HistoryEncoder, identity, with_slot
from common.feedback.objective import AimedEncoder
from common.feedback.ranks import RankChooser
from common.feedback.trust import usual_similarity
from common.feedback.wire import MAX_PAYLOAD_BYTES, Report
from common.mimo.layers import Directions, eigen_directions, require_rank
from common.mimo.rank_choice import USUAL_DOWNLINK, ExpectedDownlink, RankLosses

_MAX_MAGNITUDE = 1e100


def state_name(report: Report, state: bytes) -> str:
    """What both ends call a state: a hash of its `identity`, and of the model, shape and bit setting."""
    context = pack([report.model, list(report.shape), report.rate.as_dict()])
    return hashlib.sha256(context + identity(state)).hexdigest()[:16]


class ModelEncoder:
    """All that a UE holds of a model: `half` is what the BS pushes."""

    def __init__(self, model_id: str, half: bytes) -> None:
        self.model_id = model_id
        self.spec, arrays, losses = unpack_half(half, "encoder")
        codec = get_codec(self.spec.codec)
        self._ranks, self._encoder = (
            RankChooser(self.spec, codec, losses),
            as_step_encoder(codec.encoder(self.spec, arrays)),
        )
        self._part_one_bits = lru_cache(partial(codec.part_one_bits, self.spec))
        self._length_is_hidden = codec.length_is_hidden
        # A codec of ours that learns nothing has no secret in its other half, so the UE can decode too.
        is_open = not (codec.learns or arrays or is_add_on(self.spec.codec))
        self._decoder = as_step_decoder(codec.decoder(self.spec, {})) if is_open else None
        if self.spec.memory and not codec.shares_state:
            self._encoder = HistoryEncoder(self._encoder)

    def encode(self, channel: Complex, rate: FeedbackRate = DEFAULT_RATE, *, slot: int = 0) -> Report:
        """The report for one snapshot, [subcarrier, tx] or [rx, subcarrier, tx]. It builds on no other."""
        return self.step(channel, rate, slot=slot)[0]

    def step(
        self,
        channel: Complex,
        rate: FeedbackRate = DEFAULT_RATE,
        *,
        slot: int = 0,
        state: bytes | None = None,
        downlink: ExpectedDownlink = USUAL_DOWNLINK,
    ) -> tuple[Report, bytes | None]:
        """`encode` from a `state` that the BS holds too, and the state after this report. Without memory both are None.

        The `downlink` that the UE expects gives the CQI, and with rank `auto` the rank.
        """
        snapshot = checked_snapshot(channel)
        rate = _rate_for(self.spec, self._ranks, snapshot.shape, rate)
        choice, coded = self._ranks.choose(self._aimed(rate, [downlink]), snapshot, rate, state, downlink)
        [report] = self._reports(snapshot[None], [(choice, coded)], rate, [slot], [downlink])
        if state is not None:
            report = replace(report, base=state_name(report, state))
        return report, _kept_state(self.spec, coded, report)

    def encode_batch(
        self,
        channels: Sequence[Complex] | Complex,
        rate: FeedbackRate = DEFAULT_RATE,
        *,
        slots: Sequence[int] | None = None,
        downlinks: Sequence[ExpectedDownlink] | None = None,
    ) -> list[Report]:
        """The very reports that `step` gives without a state, for snapshots of one shape. Slots count from 0."""
        slots, downlinks = slots or range(len(channels)), downlinks or [USUAL_DOWNLINK] * len(channels)
        snapshots = np.array(channels, np.complex128).reshape(len(channels), *checked_snapshot(channels[0]).shape)
        if not (np.isfinite(np.vdot(snapshots, snapshots)) or np.isfinite(snapshots).all()):  # the first is quicker
            raise DataError("the channel holds NaN or infinity")
        rate = _rate_for(self.spec, self._ranks, snapshots.shape[1:], rate)
        if asked := self._ranks.only_choice(rate, snapshots.shape[1:]):
            chosen = [(0, coded) for coded in self._aimed(rate, downlinks).encode_many(snapshots, asked)]
        else:
            pairs = zip(snapshots, downlinks, strict=True)
            chosen = [
                self._ranks.choose(self._aimed(rate, [link]), snapshot, rate, None, link) for snapshot, link in pairs
            ]
        return self._reports(snapshots, chosen, rate, slots, downlinks)

    def _reports(
        self,
        snapshots: Complex,
        chosen: Sequence[tuple[int, Coded]],
        rate: FeedbackRate,
        slots: Sequence[int],
        downlinks: Sequence[ExpectedDownlink],
    ) -> list[Report]:
        _, rx, subcarriers, tx = snapshots.shape
        shape = rx, subcarriers, tx
        span = cqi_span(subcarriers, self.spec.subband_rows) if rate.cqi == "subband" else 1
        framing, asked = self._ranks.framing(rate, shape, True, span), self._ranks.choices(rate, shape)
        reported = [
            self._read(rate, coded, snapshot, asked[choice]) if rate.cqi or rate.objective != "sgcs" else None
            for snapshot, (choice, coded) in zip(snapshots, chosen, strict=True)
        ]
        cqis, revised = (
            self._cqis(snapshots, reported, rate, downlinks, span),
            bool(rate.cqi) or self._ranks.is_padded(rate),
        )
        cqi_and_base_bits = cqi_bits(rate.cqi, framing.subbands) + BASE_BITS * self.spec.memory
        report, reports = partial(Report, self.model_id, shape=shape, rate=rate, revised=revised, cqi_span=span), []
        for slot, (choice, coded), cqi, rows in zip(slots, chosen, cqis, reported, strict=True):
            digital = len(coded.payload) - SYMBOL_BYTES * coded.symbols
            payload = join(framing, cqi, choice, coded.payload[:digital], coded.bits) + coded.payload[digital:]
            leading = self._part_one_bits(asked[choice].layers)
            indicator = rank_bits(framing, choice)
            padded = rate.budget - indicator if rate.budget and self._length_is_hidden else coded.bits
            part_bits = cqi_and_base_bits + indicator + leading, padded - leading
            reports.append(
                report(slot=slot, payload=payload, reported=rows, symbols=coded.symbols, part_bits=part_bits)
            )
        return reports

    def _aimed(self, rate: FeedbackRate, downlinks: Sequence[ExpectedDownlink]) -> StepEncoder:
        if rate.objective == "sgcs":
            return self._encoder
        rank = _served_rank(rate) if self.spec.target == "channel" else None
        return AimedEncoder(self._encoder, partial(self._read, rate), self.spec.subband_rows, downlinks, rank)

    def _read(self, rate: FeedbackRate, coded: Coded, channel: Complex, asked: FeedbackRate) -> Complex | None:
        """The unit rows [layer, subband, tx] that the BS will get from `coded`, if the UE can know them."""
        known = coded.conveyed
        if known is None and self._decoder:
            known = self._decoder.step(coded.payload, checked_shape(channel.shape), asked, None).conveyed
        if isinstance(known, Directions):
            return known.normalized().rows
        return None if known is None else eigen_directions(known, _served_rank(rate), self.spec.subband_rows).rows

    def _cqis(
        self,
        snapshots: Complex,
        known: Sequence[Complex | None],
        rate: FeedbackRate,
        downlinks: Sequence[ExpectedDownlink],
        span: int,
    ) -> list[Cqi | None]:
        """Each is for the directions that the BS will decode. A UE without a decoder takes its own eigenvectors."""
        cqis: list[Cqi | None] = [None] * len(known)
        if not rate.cqi:
            return cqis
        rows = self.spec.subband_rows
        reported = [
            eigen_directions(snapshot, _served_rank(rate), rows).rows if own is None else own
            for snapshot, own in zip(snapshots, known, strict=True)
        ]
        for layers in set(map(len, reported)):
            alike = [place for place, each in enumerate(reported) if len(each) == layers]
            channels = snapshots if len(alike) == len(known) else snapshots[alike]
            directions, links = np.array([reported[at] for at in alike]), [downlinks[at] for at in alike]
            measured = Cqi.measure_many(rate.cqi, channels, directions, rows, links, rate.cqi_offset_db, span)
            for place, cqi in zip(alike, measured, strict=True):
                cqis[place] = cqi
        return cqis


class Model:
    """A trained codec. `encode` is the UE's part and `decode` the BS's; `training` records how it was made."""

    def __init__(self, encoder_half: bytes, decoder_half: bytes, training: Json) -> None:
        self.encoder_half, self.decoder_half, self.training = encoder_half, decoder_half, training
        self.encoder_sha256 = hashlib.sha256(encoder_half).hexdigest()
        content = [self.encoder_sha256, hashlib.sha256(decoder_half).hexdigest(), training]
        self.id = hashlib.sha256(pack(content)).hexdigest()[:16]
        self.spec, arrays, self.rank_losses = unpack_half(decoder_half, "decoder")
        if unpack_half(encoder_half, "encoder")[0] != self.spec:
            raise ModelError("the model's two halves do not belong together")
        self.codec = get_codec(self.spec.codec)
        self._similarity = lru_cache(maxsize=256)(partial(usual_similarity, training))
        self._ranks, self._decoder = (
            RankChooser(self.spec, self.codec, self.rank_losses),
            as_step_decoder(self.codec.decoder(self.spec, arrays)),
        )
        if self.spec.memory and not self.codec.shares_state:
            self._decoder = HistoryDecoder(self._decoder)

    def __repr__(self) -> str:
        spec = self.spec
        shape = f"{spec.subcarriers} subcarriers, {spec.tx or 'any'} tx"
        return f"Model({spec.codec} {self.id}: {spec.target} target, {shape}{', with memory' * spec.memory})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (Shipment(self.spec.codec), type(self), self.encoder_half, self.decoder_half, self.training)

    def __deepcopy__(self, memo: object) -> "Model":
        return self  # it never changes

    @classmethod
    def from_learned(cls, learned: Learned, training: Json, rank_losses: RankLosses | None = None) -> "Model":
        """Pack a codec's arrays, and what it was measured to lose at each rank, into the two halves."""
        try:
            require_plain([learned.spec.settings, training])
            halves = (
                pack_half(learned.spec, learned.encoder, "encoder", rank_losses),
                pack_half(learned.spec, learned.decoder, "decoder", rank_losses),
            )
        except ValueError as error:
            raise ModelError(f"what the codec '{learned.spec.codec}' learned cannot be stored: {error}") from error
        return cls(*halves, training)

    @cached_property
    def encoder(self) -> ModelEncoder:
        return ModelEncoder(self.id, self.encoder_half)

    def encode(self, channel: Complex, rate: FeedbackRate = DEFAULT_RATE, *, slot: int = 0) -> Report:
        """The report for one snapshot: see `ModelEncoder.encode`."""
        return self.encoder.encode(channel, rate, slot=slot)

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        """`rate` with the codec's default filled in. `SettingsError` says why this model cannot serve it."""
        return self._ranks.resolve(rate)

    def decode(self, report: Report, state: bytes | None = None) -> Decoded:
        """What the payload conveys, with the codec held to its own count of the bits.

        A report with a `base` needs the `state` of that name, which decoding an earlier report gave.
        """
        if report.model != self.id:
            raise ReportError(f"the report was made with model {report.model}, not with model {self.id}")
        if report.base is None:
            state = None
        elif state is None or state_name(report, state) != report.base:
            raise MissingBaseError(f"the report builds on the state {report.base}, which is not held: start afresh")
        shape = report.shape
        try:
            rate = _rate_for(self.spec, self._ranks, shape, report.rate)
            digital = report.digital_payload
            header, body = split(self._ranks.framing(rate, shape, report.revised, report.cqi_span), digital)
            asked = self._ranks.choices(rate, shape)[header.choice]
            if rate.bits == "analog":
                decoder = self._decoder.at_snr(report.require_uplink())
                coded = decoder.step(body + report.payload[len(digital) :], shape, asked, state)
            # Whatever decodes behind a rank indicator has always had to take a spare byte.
            elif may_have_spare_byte(header, body) and not header.rank_bits:
                coded = step_past_spare_byte(self._decoder, body, shape, asked, state)
            else:
                coded = self._decoder.step(body, shape, asked, state)
        except (DataError, SettingsError) as error:
            raise ReportError(str(error)) from error
        return self._decoded(report, header, coded, rate)

    def decode_batch(self, reports: Sequence[Report]) -> list[Decoded]:
        """`decode` for reports that build on no other. Those of one shape and setting go to the codec together."""
        shape, rate, span = reports[0].shape, reports[0].rate, reports[0].cqi_span
        is_batch = not rate.cqi or self._decoder.takes_spare_byte
        kind = self.id, shape, rate, span, None
        if is_batch and all((r.model, r.shape, r.rate, r.cqi_span, r.base) == kind for r in reports):
            with suppress(DataError, SettingsError):  # `decode` then blames the report
                rate = _rate_for(self.spec, self._ranks, shape, rate)
                if rate.bits != "analog" and (asked := self._ranks.only_choice(rate, shape)):
                    framing = self._ranks.framing(rate, shape, True, span)
                    headers, bodies = zip(*(split(framing, report.payload) for report in reports), strict=True)
                    each = zip(reports, headers, self._decoder.decode_many(bodies, shape, asked), strict=True)
                    return [self._decoded(r, header, coded, rate) for r, header, coded in each]
        return [self.decode(report) for report in reports]

    def _decoded(self, report: Report, header: Header, coded: Coded, rate: FeedbackRate) -> Decoded:
        if report.symbols != coded.symbols:
            raise ReportError(f"the report has {report.symbols} symbols, but this model and shape need {coded.symbols}")
        require_whole(report.digital_payload, header, coded.bits)
        bits = header.rank_bits + coded.bits  # the CQI comes on top of the budget
        if bits > (rate.budget or 8 * MAX_PAYLOAD_BYTES):
            raise ReportError(f"the payload has {bits} bits, more than {rate}")
        known = self._conveyed(coded, bits, report, rate)
        if coded.symbols:
            known.symbols, known.uplink_snr_db = coded.symbols, report.require_uplink()
            known.payload_bits += 8 * SYMBOL_BYTES * coded.symbols
            bits = known.trusted_bits
        size = bits if self.codec.budget_only_shortens else rate.budget or bits
        known.usual_sgcs = self._similarity(known.ranks[-1], size, rate.objective)
        if header.cqi:
            known.cqi, known.cqi_offset_db, known.cqi_span = header.cqi, rate.cqi_offset_db, report.cqi_span
            known.payload_bits += header.cqi_bits + BASE_BITS * self.spec.memory
        return known

    def _conveyed(self, coded: Coded, bits: int, report: Report, rate: FeedbackRate) -> Decoded:
        conveyed, shape, rows = coded.conveyed, report.shape, self.spec.subband_rows
        state = _kept_state(self.spec, coded, report)
        if not isinstance(conveyed, Directions):
            channel = np.asarray(conveyed)
            _require_finite(channel, shape, "CSI")
            if self.spec.target == "channel":
                known = Decoded(channel, bits, rank=rate.rank, subband_rows=rows, state=state)
                known.rank_losses = self.rank_losses
                return known
            # A plain decoder hands its directions over in the shape of a channel.
            conveyed = eigen_directions(channel, _served_rank(rate), rows)
        layers = len(conveyed.rows) if rate.rank == "auto" else rate.rank
        _require_finite(conveyed.rows, (layers, ceil_div(shape[1], rows), shape[2]), "directions")
        if conveyed.gains is not None:
            _require_finite(conveyed.gains, conveyed.rows.shape[:2], "gains")
        return DecodedDirections(conveyed.normalized(), shape, bits, subband_rows=rows, state=state)

    def arrays(self, half: Literal["encoder", "decoder"]) -> Arrays:
        """A copy of what the codec learned for one end, by name."""
        return unpack_half(self.encoder_half if half == "encoder" else self.decoder_half, half)[1]

    def describe(self) -> Json:
        """Everything but the arrays, as plain JSON."""
        return {
            "id": self.id,
            **asdict(self.spec),
            "encoder_bytes": len(self.encoder_half),
            "decoder_bytes": len(self.decoder_half),
            "encoder_sha256": self.encoder_sha256,
            "training": self.training,
        }


def _unpickled(codec: object, kind: type[Model], *parts: Any) -> Model:
    """`codec` is a `Shipment` that has arrived, and is held here until the model holds it."""
    return kind(*parts)


def _served_rank(rate: FeedbackRate) -> int:
    """The layers that a UE counts on if it reports a whole channel."""
    return 1 if rate.rank == "auto" else rate.rank


def _rate_for(spec: Spec, ranks: RankChooser, shape: tuple[int, ...], rate: FeedbackRate) -> FeedbackRate:
    require_fit(spec, shape)
    require_rank(rate.rank, shape)
    return ranks.resolve(rate)


def require_fit(spec: Spec, shape: Shape | tuple[int, ...]) -> None:
    """Raise `DataError` unless the model takes snapshots of `shape` [rx, subcarrier, tx]."""
    _, subcarriers, tx = shape
    if subcarriers != spec.subcarriers or spec.tx not in (None, tx):
        wanted = f"{spec.subcarriers} subcarriers" + (f" and {spec.tx} tx antennas" if spec.tx else "")
        remedy = "train a model on this shape"
        if tx == spec.subcarriers and subcarriers == spec.tx:
            remedy = f"the axes look swapped: see {setting('axes')}"
        elif tx == spec.subcarriers and spec.tx is None and subcarriers.bit_count() == 1:
            remedy += f", or see {setting('axes')} if the {subcarriers} are antennas"
        raise DataError(f"the model takes {wanted}, but the CSI has {subcarriers} subcarriers and {tx} tx; {remedy}")


def _require_finite(values: Complex | Real, shape: tuple[int, ...], what: str) -> None:
    if values.shape != shape:
        raise ReportError(
            f"the payload does not decode to finite {what} of shape {list(shape)}, but to the shape "
            f"{list(values.shape)}"
        )
    if not float(abs(np.vdot(values, values))) < _MAX_MAGNITUDE**2:
        raise ReportError(f"the payload does not decode to finite {what} of shape {list(shape)}")


def _kept_state(spec: Spec, coded: Coded, report: Report) -> bytes | None:
    if not spec.memory or coded.state is None:
        return None
    if not isinstance(coded.state, bytes) or len(coded.state) > MAX_STATE_BYTES:
        raise ModelError(f"the state of the codec '{spec.codec}' must be bytes, at most {MAX_STATE_BYTES} of them")
    return with_slot(coded.state, report.slot) if report.symbols else coded.state
