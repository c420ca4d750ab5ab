"""A link's timing: when a UE reports, what it aims at, and whether and when the report arrives."""

from dataclasses import dataclass

from common.feedback.parts import PredictorFunction
from common.feedback.reporter import Reporter
from common.prediction import Method, Predictor


@dataclass(frozen=True)
class Timing:
    """Times are in slots. Evaluations, scenarios and networks each spell these their own way, and all run on this."""

    period: int = 1
    """Between a UE's reports."""
    delay: int = 0
    """From an estimate until its report reaches the BS, and the receipt the UE."""
    loss: float = 0
    """The probability that a report never arrives."""
    ahead: float = 0
    """From an estimate to the channel that its report describes. With 0, the UE does not predict."""
    predictor: Method | PredictorFunction = "adaptive"

    @property
    def middle_of_use(self) -> float:
        """A report is in use for a period after its delay, so this is the best `ahead`."""
        return self.delay + (self.period - 1) / 2

    def is_due(self, slot: int, turn: int) -> bool:
        """Whether the UE that reports in the slot `turn` also does so in `slot`."""
        return (slot - turn) % self.period == 0

    def reporter(self) -> Reporter:
        """The loop of one more UE."""
        predictor = Predictor(self.predictor) if isinstance(self.predictor, str) else self.predictor
        return Reporter(predictor, self.ahead / self.period, self.delay)
