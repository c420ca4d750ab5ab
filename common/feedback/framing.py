"""A report's payload: the CQI, the rank indicator and the codec's own bits, without gaps. Zeros fill the last byte."""

from typing import NamedTuple

from common.codecs.bits import byte_length
from common.codecs.options import CqiFormat
from common.core.errors import ReportError
from common.feedback.cqi import OFFSET_BITS, Cqi, cqi_bits


class Framing(NamedTuple):
    """Which fields stand before the codec's bits. It is the same for all reports of one model, shape and setting."""

    cqi: CqiFormat | None = None
    subbands: int = 0
    ranks: int = 1
    """The UE chooses from 1 to this. With nothing to choose, there is no rank indicator."""
    rank_one_padding: int = 0
    """Zeros after an indicator that says rank 1."""


class Header(NamedTuple):
    """What those fields say in one report, and the bits that they take."""

    cqi: Cqi | None = None
    choice: int = 0
    """The rank indicator: the chosen rank less 1, or 0 if there is none."""
    cqi_bits: int = 0
    rank_bits: int = 0


_NO_HEADER = Header()


def indicator_bits(ranks: int) -> int:
    """⌈log2 ranks⌉."""
    return (ranks - 1).bit_length()


def rank_bits(framing: Framing, choice: int) -> int:
    """The bits of the indicator that says `choice`, with its padding."""
    return indicator_bits(framing.ranks) + framing.rank_one_padding * (choice == 0) if framing.ranks > 1 else 0


def join(framing: Framing, cqi: Cqi | None, choice: int, body: bytes, bits: int) -> bytes:
    """The payload that holds `cqi`, the indicator of `choice`, and the first `bits` of the codec's `body`."""
    if cqi is None and framing.ranks == 1:
        return body
    head = 0
    if cqi:
        head = cqi.wideband
        for offset in cqi.offsets:
            head = head << OFFSET_BITS | offset
    after_indicator = rank_bits(framing, choice) - indicator_bits(framing.ranks) + bits
    head = head << indicator_bits(framing.ranks) | choice
    total = cqi_bits(framing.cqi, framing.subbands) + indicator_bits(framing.ranks) + after_indicator
    value = head << after_indicator | int.from_bytes(body) >> (8 * len(body) - bits)
    return (value << -total % 8).to_bytes(byte_length(total))


def split(framing: Framing, payload: bytes) -> tuple[Header, bytes]:
    """The inverse of `join`. Only the codec knows where its bits end, so the body may have a spare byte of zeros."""
    if framing.cqi is None and framing.ranks == 1:
        return _NO_HEADER, payload
    width, indicator = cqi_bits(framing.cqi, framing.subbands), indicator_bits(framing.ranks)
    value, left = int.from_bytes(payload), 8 * len(payload) - width
    if left < 0:
        raise ReportError(f"the payload is shorter than its CQI of {width} bits")
    cqi = None
    if framing.cqi:
        head, offsets = value >> left, framing.subbands * (framing.cqi == "subband")
        shifts = range(OFFSET_BITS * (offsets - 1), -1, -OFFSET_BITS)
        cqi = Cqi(head >> OFFSET_BITS * offsets, tuple([head >> shift & 0b11 for shift in shifts]))
    choice = value << indicator >> left & _ones(indicator)
    if choice >= framing.ranks:
        raise ReportError(f"the payload says rank {choice + 1}, but this UE has at most {framing.ranks} layers")
    header = Header(cqi, choice, width, rank_bits(framing, choice))
    if (left := left - header.rank_bits) < 0:
        raise ReportError("the payload ends within its rank indicator")
    if value >> left & _ones(header.rank_bits - indicator):
        raise ReportError("the payload's first field is too large for rank 1")
    return header, ((value & _ones(left)) << -left % 8).to_bytes(byte_length(left))


def may_have_spare_byte(header: Header, body: bytes) -> bool:
    """Whether the last byte of a `body` from `split` could be nothing but filling."""
    return (header.cqi_bits + header.rank_bits) % 8 > 0 and body.endswith(b"\0")


def require_whole(payload: bytes, header: Header, bits: int) -> None:
    """Raise `ReportError` unless `payload` holds its header and all of the codec's `bits`, and then only filling."""
    total = header.cqi_bits + header.rank_bits + bits
    # A plain `Encoder` does not say where its bits end, so its own filling travels behind a CQI too.
    longest = byte_length(header.cqi_bits) + byte_length(header.rank_bits + bits)
    if not byte_length(total) <= len(payload) <= longest:
        raise ReportError(
            f"the payload has {len(payload)} bytes, but this model, shape and bit setting need {byte_length(total)}"
        )
    if int.from_bytes(payload[total // 8 :]) & _ones(8 * len(payload) - total):
        raise ReportError(f"the payload has data after its {total} bits")


def _ones(count: int) -> int:
    return (1 << count) - 1
