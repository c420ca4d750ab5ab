"""The report, as it travels and as it is stored in report files: one msgpack map."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import msgpack
import numpy as np

from common.codecs.bits import SYMBOL_BYTES
from common.codecs.options import FeedbackRate
from common.core.errors import DataError, ReportError, SettingsError
from common.core.messages import setting
from common.core.packing import array_from_map, array_to_map, pack, unpack
from common.core.snapshots import checked_shape, checked_snapshot
from common.core.types import MAX_SUBCARRIERS, Complex, Json, Shape

PROTOCOL_VERSION = 1
EXTENDED_VERSION = 2
"""Only a report with a rank, a base, a track or a prediction has this version."""
REVISED_VERSION = 3
"""Only a report whose payload has a CQI or a codec's `rank_one_padding` has this version."""
AIMED_VERSION = 4
"""Only an analog report, or one with an objective, a power offset or a `cqi_span` of its own, has this version."""
MSGPACK = "application/msgpack"
MAX_SLOT = 2**53 - 1
MAX_PAYLOAD_BYTES = 2**22
MAX_UPLINK_SNR_DB = 100

_REQUIRED = frozenset({"v", "model", "slot", "shape", "payload"})
_FIRST_KEYS = _REQUIRED | {"bits", "budget"}
_KEYS = {PROTOCOL_VERSION: _FIRST_KEYS, EXTENDED_VERSION: _FIRST_KEYS | {"rank", "base", "track", "ahead"}}
_KEYS[REVISED_VERSION] = _KEYS[EXTENDED_VERSION] | {"cqi"}
_AIMED_KEYS = frozenset({"objective", "cqi_offset_db", "cqi_span", "symbols", "uplink_snr_db"})
_KEYS[AIMED_VERSION] = _KEYS[REVISED_VERSION] | _AIMED_KEYS


@dataclass(frozen=True, slots=True)
class Report:
    """`payload` holds every bit that depends on the channel. The other fields only identify."""

    model: str
    slot: int
    shape: Shape
    rate: FeedbackRate
    payload: bytes
    base: str | None = None
    """With memory: the name of the earlier state that it builds on, as the BS gave it in a receipt."""
    track: int | None = None
    """In a report file of time series: the UE that it comes from. `slot` is then the time within the track."""
    ahead: int | None = None
    """With prediction: the slots from `slot` to the channel that it aims at. It is a setting of the UE, and stays the
    same while a predictor falls back to holding, so it tells nothing of the channel."""
    revised: bool = False
    """Whether it has the `REVISED_VERSION`, or a later one."""
    cqi_span: int = 1
    """How many subbands of its directions make one of its CQI."""
    reported: Complex | None = field(default=None, compare=False, repr=False)
    """What the UE knows that it conveys, as rows [layer, subband, tx]. This does not travel."""
    symbols: int = 0
    """Of an analog report: so many end the payload, and each takes one resource element."""
    uplink_snr_db: float | None = None
    """Of an analog report that has crossed an uplink: the SNR that the BS takes its symbols to have."""
    part_bits: tuple[int, int] = field(default=(0, 0), compare=False, repr=False)
    """The bits of CSI part 1 and part 2, which an uplink codes apart. Part 1 has the CQI, the base, the rank and the
    codec's `part_one_bits`. This does not travel."""

    @property
    def digital_payload(self) -> bytes:
        """All of the payload but its `symbols`."""
        return self.payload[: -SYMBOL_BYTES * self.symbols] if self.symbols else self.payload

    def require_uplink(self) -> float:
        """An analog report's `uplink_snr_db`. `ReportError` says that it has crossed no uplink."""
        if self.uplink_snr_db is None:
            raise ReportError(
                "the report is analog, and has crossed no uplink. Without noise its symbols would convey any number of "
                f"bits, so give it an uplink, as {setting('uplink_snr')} does for encode, evaluate and compare"
            )
        return self.uplink_snr_db

    def to_map(self) -> Json:
        identity = {"v": PROTOCOL_VERSION, "model": self.model, "slot": self.slot, "shape": list(self.shape)}
        pairs = ("base", self.base), ("track", self.track), ("ahead", self.ahead)
        optional = {key: value for key, value in pairs if value is not None}
        if optional or self.rate.rank != 1:
            identity["v"] = EXTENDED_VERSION
        if self.revised or self.rate.cqi:
            identity["v"] = REVISED_VERSION
        settings = self.rate.as_dict() | ({"cqi_span": self.cqi_span} if self.cqi_span > 1 else {})
        if self.symbols:
            arrived = {} if self.uplink_snr_db is None else {"uplink_snr_db": self.uplink_snr_db}
            settings |= {"symbols": self.symbols, **arrived}
        if not _AIMED_KEYS.isdisjoint(settings):
            identity["v"] = AIMED_VERSION
        return {**identity, **settings, **optional, "payload": self.payload}

    def to_bytes(self) -> bytes:
        return pack(self.to_map())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Report":
        try:
            fields = unpack(data, max_items=16)
        except ValueError as error:
            raise ReportError(f"the report is {error}") from error
        return cls.from_map(fields)

    @classmethod
    def from_map(cls, fields: Any) -> "Report":
        """From msgpack or from JSON, where the payload is base64."""
        if not isinstance(fields, dict):
            raise ReportError("a report must be a map with the keys v, model, slot, shape and payload")
        if missing := _REQUIRED - fields.keys():
            raise ReportError(f"the report lacks {', '.join(sorted(missing))}")
        if type(fields["v"]) is not int or fields["v"] not in _KEYS:
            raise ReportError(f"the report has version {fields['v']!r:.20}; this release reads 1 to 4")
        if unknown := fields.keys() - _KEYS[fields["v"]]:
            raise ReportError(f"the report has the unknown key {next(iter(unknown))!r:.40}")
        model, slot = fields["model"], fields["slot"]
        if not (isinstance(model, str) and len(model) <= 64 and model.isascii() and model.isalnum()):
            raise ReportError("the report's model must be a model id")
        if type(slot) is not int or not 0 <= slot <= MAX_SLOT:
            raise ReportError(f"the report's slot must be a whole number from 0 to {MAX_SLOT}")
        base, track, ahead = fields.get("base"), fields.get("track"), fields.get("ahead")
        if base is not None and not (isinstance(base, str) and len(base) <= 64 and base.isascii() and base.isalnum()):
            raise ReportError("the report's base must be the `memory` of an earlier receipt")
        if track is not None and (type(track) is not int or not 0 <= track <= MAX_SLOT):
            raise ReportError(f"the report's track must be a whole number from 0 to {MAX_SLOT}")
        if ahead is not None and (type(ahead) is not int or not 1 <= ahead <= MAX_SLOT):
            raise ReportError(f"the report's ahead must be a whole number of slots from 1 to {MAX_SLOT}")
        if type(span := fields.get("cqi_span", 1)) is not int or not 1 <= span <= MAX_SUBCARRIERS:
            raise ReportError(f"the report's cqi_span must be a whole number from 1 to {MAX_SUBCARRIERS}")
        try:
            rate = FeedbackRate.from_dict(fields)
            shape, payload = checked_shape(fields["shape"]), _payload(fields["payload"])
            revised, analog = fields["v"] >= REVISED_VERSION, _analog_fields(fields, payload)
            return cls(model, slot, shape, rate, payload, base, track, ahead, revised, span, None, *analog)
        except (SettingsError, DataError) as error:
            raise ReportError(f"in the report, {error}") from error


def _analog_fields(fields: Json, payload: bytes) -> tuple[int, float | None]:
    symbols, snr_db = fields.get("symbols"), fields.get("uplink_snr_db")
    if fields.get("bits") != "analog":
        if symbols is not None or snr_db is not None:
            raise ReportError("only a report whose bits are 'analog' has symbols or an uplink_snr_db")
        return 0, None
    if type(symbols) is not int or not 1 <= symbols <= len(payload) // SYMBOL_BYTES:
        raise ReportError(f"an analog report must say how many symbols of {SYMBOL_BYTES} bytes end its payload")
    if snr_db is not None and not (type(snr_db) in (int, float) and abs(snr_db) <= MAX_UPLINK_SNR_DB):
        raise ReportError(f"the report's uplink_snr_db must be a number within ±{MAX_UPLINK_SNR_DB}")
    return symbols, snr_db


def _payload(value: Any) -> bytes:
    if isinstance(value, str):
        try:
            value = base64.b64decode(value, validate=True)
        except ValueError as error:
            raise ReportError("the report's payload is text but not base64") from error
    if not isinstance(value, bytes) or len(value) > MAX_PAYLOAD_BYTES:
        raise ReportError(f"the report's payload must be at most {MAX_PAYLOAD_BYTES} bytes (base64 in JSON)")
    return value


def channel_to_map(channel: Complex) -> Json:
    """A full-precision channel, for truth and samples: complex64 [rx, subcarrier, tx]."""
    with np.errstate(over="ignore"):  # the reader refuses the infinity
        return array_to_map(channel.astype(np.complex64))


def channel_from_map(entry: Any) -> Complex:
    """From `channel_to_map`, or from {real, imag} as nested lists."""
    try:
        if isinstance(entry, dict) and entry.keys() == {"real", "imag"}:
            real, imag = np.array(entry["real"], np.float64), np.array(entry["imag"], np.float64)
            if real.shape != imag.shape:
                raise ValueError("real and imag differ in shape")
            channel = checked_snapshot(real + 1j * imag)
        else:
            channel = checked_snapshot(array_from_map(entry))
            if entry["dtype"] == "<c8":  # as UEs send it, with nothing left to round
                return channel
        if np.abs(channel).max() > np.finfo(np.float32).max:
            raise ValueError("its magnitude is above 1e38")
        return channel.astype(np.complex64).astype(np.complex128)
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"a channel must be {{real, imag}} or {{dtype, shape, data}}: {error}") from error


def read_reports(file: BinaryIO) -> Iterator[Report]:
    """The reports of a report file, which holds them one after the other."""
    unpacker = msgpack.Unpacker(
        file, max_buffer_size=2 * MAX_PAYLOAD_BYTES, max_array_len=16, max_map_len=16, max_str_len=256, max_ext_len=0
    )
    count = end = 0
    try:
        for fields in unpacker:
            report = Report.from_map(fields)
            count, end = count + 1, unpacker.tell()
            yield report
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        reason = str(error) or "it is not msgpack, so the file is damaged there, or is not one that `mlcf encode` made"
        raise ReportError(f"report {count + 1} of the file cannot be read: {reason}") from error
    if end != file.tell():
        raise ReportError(f"the report file is cut short after {count} whole reports")
