"""A model: an encoder half and a decoder half, immutable and named by a hash of its content."""

import hashlib
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from common.codecs import DEFAULT_RATE, Arrays, Learned, Rate, Spec, get_codec
from common.codecs.bits import require_length
from common.errors import DataError, ModelError, ReportError, SettingsError
from common.packing import array_from_map, array_to_map, pack, require_plain, unpack
from common.types import MAX_SUBCARRIERS, MAX_TX, Complex, Json, Shape
from common.wire import MAX_PAYLOAD_BYTES, Report, checked_snapshot

HALF_VERSION = 1
_MAX_MAGNITUDE = 1e100


class ModelEncoder:
    """All that a UE holds of a model: `half` is what the BS pushes."""

    def __init__(self, model_id: str, half: bytes) -> None:
        self.model_id = model_id
        self.spec, arrays = _unpack_half(half, "encoder")
        self._codec = get_codec(self.spec.codec)
        self._encoder = self._codec.encoder(self.spec, arrays)

    def encode(self, channel: Complex, rate: Rate = DEFAULT_RATE, *, slot: int = 0) -> Report:
        """The report for one snapshot, [subcarrier, tx] or [rx, subcarrier, tx]."""
        snapshot = checked_snapshot(channel)
        require_fit(self.spec, snapshot.shape)
        rate = self._codec.resolve_rate(rate)
        return Report(self.model_id, slot, snapshot.shape, rate, self._encoder.encode(snapshot, rate))


@dataclass(frozen=True, slots=True)
class Decoded:
    channel: Complex
    """[rx, subcarrier, tx], at the original scale."""
    payload_bits: int


class Model:
    def __init__(self, encoder_half: bytes, decoder_half: bytes, training: Json) -> None:
        self.encoder_half, self.decoder_half, self.training = encoder_half, decoder_half, training
        self.encoder_sha256 = hashlib.sha256(encoder_half).hexdigest()
        content = [self.encoder_sha256, hashlib.sha256(decoder_half).hexdigest(), training]
        self.id = hashlib.sha256(pack(content)).hexdigest()[:16]
        self.spec, arrays = _unpack_half(decoder_half, "decoder")
        if _unpack_half(encoder_half, "encoder")[0] != self.spec:
            raise ModelError("the model's two halves do not belong together")
        self.codec = get_codec(self.spec.codec)
        self._decoder = self.codec.decoder(self.spec, arrays)

    @classmethod
    def from_learned(cls, learned: Learned, training: Json) -> "Model":
        try:
            require_plain([learned.spec.settings, training])
            halves = (
                _pack_half(learned.spec, learned.encoder, "encoder"),
                _pack_half(learned.spec, learned.decoder, "decoder"),
            )
        except ValueError as error:
            raise ModelError(f"what the codec '{learned.spec.codec}' learned cannot be stored: {error}") from error
        return cls(*halves, training)

    @cached_property
    def encoder(self) -> ModelEncoder:
        return ModelEncoder(self.id, self.encoder_half)

    def encode(self, channel: Complex, rate: Rate = DEFAULT_RATE, *, slot: int = 0) -> Report:
        return self.encoder.encode(channel, rate, slot=slot)

    def decode(self, report: Report) -> Decoded:
        """Reconstruct from the payload alone, and hold the codec to its own count of the bits."""
        if report.model != self.id:
            raise ReportError(f"the report was made with model {report.model}, not with model {self.id}")
        payload, shape = report.payload, report.shape
        try:
            require_fit(self.spec, shape)
            rate = self.codec.resolve_rate(report.rate)
            channel = self._decoder.decode(payload, shape, rate)
            bits = self._decoder.payload_bits(payload, shape, rate)
        except (DataError, SettingsError) as error:
            raise ReportError(str(error)) from error
        require_length(payload, bits)
        if bits % 8 and payload[-1] & (0xFF >> bits % 8):
            raise ReportError(f"the payload has data after its {bits} bits")
        if bits > (rate.budget or 8 * MAX_PAYLOAD_BYTES):
            raise ReportError(f"the payload has {bits} bits, more than {rate}")
        if channel.shape != shape or not abs(np.vdot(channel, channel)) < _MAX_MAGNITUDE**2:
            raise ReportError(f"the payload does not decode to finite CSI of shape {list(shape)}")
        return Decoded(channel, bits)

    def describe(self) -> Json:
        return {
            "id": self.id,
            **asdict(self.spec),
            "encoder_bytes": len(self.encoder_half),
            "decoder_bytes": len(self.decoder_half),
            "encoder_sha256": self.encoder_sha256,
            "training": self.training,
        }


def require_fit(spec: Spec, shape: Shape | tuple[int, ...]) -> None:
    _, subcarriers, tx = shape
    if subcarriers != spec.subcarriers or spec.tx not in (None, tx):
        wanted = f"{spec.subcarriers} subcarriers" + (f" and {spec.tx} tx antennas" if spec.tx else "")
        remedy = "the axes look swapped: see --axes" if tx == spec.subcarriers else "train a model on this shape"
        raise DataError(f"the model takes {wanted}, but the CSI has {subcarriers} subcarriers and {tx} tx; {remedy}")


def _pack_half(spec: Spec, arrays: Arrays, role: str) -> bytes:
    stored = {name: array_to_map(np.asarray(arrays[name])) for name in sorted(arrays)}
    return pack({"format": f"mlcf-{role}", "version": HALF_VERSION, **asdict(spec), "arrays": stored})


def _unpack_half(half: bytes, role: str) -> tuple[Spec, Arrays]:
    try:
        fields = unpack(half)
        if not isinstance(fields, dict) or fields.get("format") != f"mlcf-{role}":
            raise ValueError("its format is unknown")
        if fields.get("version") != HALF_VERSION:
            raise ValueError(f"it has version {fields.get('version')!r:.20}; upgrade mlcf-link")
        if not isinstance(fields.get("arrays"), dict):
            raise ValueError("it has no arrays")
        # Copies are aligned in memory, which the bytes inside a msgpack document need not be.
        return _spec(fields), {name: array_from_map(entry).copy() for name, entry in fields["arrays"].items()}
    except ValueError as error:
        raise ModelError(f"the {role} half cannot be read: {error}") from error


def _spec(fields: Any) -> Spec:
    match fields:
        case {
            "codec": str(codec),
            "subcarriers": int(subcarriers),
            "tx": int() | None as tx,
            "target": "channel" | "precoder" as target,
            "settings": dict(settings),
        } if 0 < subcarriers <= MAX_SUBCARRIERS and (tx is None or 0 < tx <= MAX_TX):
            require_plain(settings)
            return Spec(codec, subcarriers, tx, target, settings)
    raise ValueError("its codec, shape, target or settings are missing or out of range")
