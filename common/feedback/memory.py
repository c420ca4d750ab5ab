"""How two ends keep a codec's memory in step over a link that loses, delays and repeats reports.

Every decoded report leaves a state, which is named by a hash of it, or of the reports that made it. The BS puts that
name into its receipt. The UE builds only on a state that has been acknowledged so, and names it as the report's `base`.
A decoder that lacks the state refuses the report and never guesses, and the UE then starts afresh.
"""

from collections import deque
from dataclasses import dataclass, replace

from common.codecs import FeedbackRate
from common.core.notices import warn
from common.core.types import Complex
from common.feedback.decoded import Decoded
from common.feedback.model import Model, ModelEncoder, state_name
from common.feedback.wire import Report
from common.mimo.rank_choice import USUAL_DOWNLINK, ExpectedDownlink

MAX_STATES = 8
"""The BS holds at most this many of a UE. A UE whose base is older than that starts afresh by itself."""
_DOUBTFUL_RECEIPTS = 3
_UNUSED = (
    "Reports do not build on each other, since receipts name states that the UE does not hold. Either they come "
    f"{MAX_STATES} or more reports late, or the codec's two ends keep different states and it must set "
    "`shares_state = False`."
)

DecoderStates = tuple[tuple[str, bytes], ...]
"""The states that the BS holds of one UE, by name, the oldest first."""


def decode_held(model: Model, report: Report, held: DecoderStates) -> tuple[Decoded, DecoderStates]:
    """Decode `report`, and give the states to hold after it. `MissingBaseError` says that its base is not in `held`."""
    position = next((at for at, (name, _) in enumerate(held) if name == report.base), None)
    decoded = model.decode(report, None if position is None else held[position][1])
    if decoded.state is None:
        return decoded, ()
    # A UE never goes back to a state before its base. The base itself stays, to decode this report again.
    first, *others = *held[position or 0 :], (state_name(report, decoded.state), decoded.state)
    return decoded, (first, *others[1 - MAX_STATES :]) if report.base else (first, *others)[-MAX_STATES:]


def latest_name(held: DecoderStates) -> str | None:
    """What the receipt of the report that led to `held` acknowledges."""
    return held[-1][0] if held else None


@dataclass(frozen=True)
class _Sent:
    number: int
    context: object
    name: str
    state: bytes


class UeMemory:
    """What one UE knows of the states that the BS holds. For a model without memory it only passes reports through."""

    def __init__(self) -> None:
        self._sent: deque[_Sent] = deque(maxlen=MAX_STATES)
        self._base: _Sent | None = None
        self._reports = self._unknown_names = 0

    @property
    def latest_name(self) -> str | None:
        """The name that the BS will give the state of the last report, if that has one."""
        return self._sent[-1].name if self._sent and self._sent[-1].number == self._reports else None

    def encode(
        self,
        encoder: ModelEncoder,
        channel: Complex,
        rate: FeedbackRate,
        *,
        slot: int = 0,
        downlink: ExpectedDownlink = USUAL_DOWNLINK,
        ahead: int = 0,
    ) -> Report:
        """A report that builds on the newest acknowledged state of the same model, bit setting and shape.

        `ahead` marks `channel` as a prediction for that many slots after `slot`.
        """
        base, context = self._base, (encoder.model_id, rate, channel.shape)
        self._reports += 1
        state = base.state if base and base.context == context and self._reports - base.number < MAX_STATES else None
        report, state = encoder.step(channel, rate, slot=slot, state=state, downlink=downlink)
        if state is not None:
            self._sent.append(_Sent(self._reports, context, state_name(report, state), state))
        return replace(report, ahead=ahead) if ahead else report

    def acknowledge(self, name: str | None) -> None:
        """Take in the `memory` of a receipt. One that comes late, twice or for someone else changes nothing."""
        newer = (sent for sent in self._sent if self._base is None or sent.number > self._base.number)
        self._base = next((sent for sent in newer if sent.name == name), self._base)
        if name:
            self._unknown_names = 0 if any(sent.name == name for sent in self._sent) else self._unknown_names + 1
            if self._unknown_names == _DOUBTFUL_RECEIPTS:
                warn(_UNUSED)

    def refused(self, report: Report) -> None:
        """The BS lacks the base of `report`, so nothing more may build on it."""
        if self._base and self._base.name == report.base:
            self._base = None
