"""Memory for a codec whose two ends keep different states, as a recurrent encoder and decoder do.

A hash of such a state would differ between the ends. So each state carries one of the reports that made it,

    history = SHA-256(the history before, the report's layers, its payload),

and is named by that. Ends that agree on a name have thus met the same reports in the same order.
"""

import hashlib
from dataclasses import dataclass, replace

from common.codecs import Coded, FeedbackRate, StepDecoder, StepEncoder
from common.codecs.bits import byte_length
from common.core.types import Complex, Shape

_MARK = b"\x93mlcf own state\x00"
_HEAD = len(_MARK) + hashlib.sha256().digest_size


def identity(state: bytes) -> bytes:
    """What the two ends have in common of a state: its history, or else all of it."""
    return state[:_HEAD] if state.startswith(_MARK) else state


def with_slot(state: bytes, slot: int) -> bytes:
    """The two ends see different symbols of an analog report, so its slot stands for them in the history."""
    if not state.startswith(_MARK):
        return state
    return _MARK + hashlib.sha256(state[:_HEAD] + str(slot).encode()).digest() + state[_HEAD:]


@dataclass
class HistoryEncoder(StepEncoder):
    own: StepEncoder

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        return _continued(self.own.step(channel, rate, _own_part(state)), rate, state)


@dataclass
class HistoryDecoder(StepDecoder):
    own: StepDecoder

    def __post_init__(self) -> None:
        self.subband_rows, self.takes_spare_byte = self.own.subband_rows, self.own.takes_spare_byte

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        return _continued(self.own.step(payload, shape, rate, _own_part(state)), rate, state, payload)

    def at_snr(self, snr_db: float) -> StepDecoder:
        return HistoryDecoder(self.own.at_snr(snr_db))


def _own_part(state: bytes | None) -> bytes | None:
    return (state or b"")[_HEAD:] or None


def _continued(coded: Coded, rate: FeedbackRate, before: bytes | None, payload: bytes | None = None) -> Coded:
    """An end that keeps nothing has a history too, since the other may keep something."""
    if not isinstance(coded.state, bytes | None):  # the model refuses it
        return coded
    sent = (coded.payload if payload is None else payload)[: byte_length(coded.bits)]
    history = hashlib.sha256((before or bytes(_HEAD))[:_HEAD] + bytes([rate.layers]) + sent).digest()
    return replace(coded, state=_MARK + history + (coded.state or b""))
