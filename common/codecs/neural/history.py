"""How long a training is to last, how it has gone so far, and whether more of it would help."""

import math
from dataclasses import dataclass, field
from typing import Literal

from common.codecs.neural.options import DEFAULT_MINUTES, NetworkOptions
from common.core.messages import Message, setting
from common.core.types import Json

AT_LIMIT_DB = 0.05
"""This close to the delay cut's own error, training stops: no network can do better than the cut."""
LEVEL_DB = 0.1
"""A curve has levelled off if the second half of the training gained less than this."""
_FEWEST_STEPS = 200
"""A flat curve of fewer steps shows nothing."""

Convergence = Literal["at the limit", "levelled off", "still falling", "too short to tell", "diverged"]


@dataclass(frozen=True)
class Length:
    """A `total` of seconds or of steps."""

    unit: Literal["seconds", "steps"]
    total: float

    @classmethod
    def of(cls, options: NetworkOptions) -> "Length":
        if options.steps:
            return cls("steps", options.steps)
        return cls("seconds", 60 * (options.minutes or DEFAULT_MINUTES))

    @property
    def rounds(self) -> int:
        """How often to validate and to save: 20 times, and in a long training about once a minute."""
        return max(20, math.ceil(self.total / (60 if self.unit == "seconds" else 1000)))


@dataclass
class History:
    """Errors are NMSE in dB of the whole channel, unquantized, so they include what the delay cut loses."""

    cut_nmse_db: float
    klt_nmse_db: float | None = None
    """That of the KLT of the kept taps, if it was tried. No worse weights are kept, whatever the start was."""
    start: Literal["klt", "random"] = "klt"
    steps: int = 0
    seconds: float = 0
    cpu_seconds: float = 0
    diverged: bool = False
    curve: list[Json] = field(default_factory=list)
    """The start, and then each round: its `steps` and `cpu_seconds` so far, `training` and `validation`."""

    @property
    def best_nmse_db(self) -> float:
        """That of the weights that are kept."""
        return min(self._least_until(self.steps), math.inf if self.klt_nmse_db is None else self.klt_nmse_db)

    @property
    def at_limit(self) -> bool:
        return self.steps > 0 and self.best_nmse_db < self.cut_nmse_db + AT_LIMIT_DB

    @property
    def late_gain_db(self) -> float:
        """Over the whole second half, since a falling step size flattens the very end of any curve."""
        return self._least_until(self.steps / 2) - self._least_until(self.steps)

    @property
    def outcome(self) -> Convergence:
        if self.diverged:
            return "diverged"
        if self.at_limit:
            return "at the limit"
        if self.late_gain_db >= LEVEL_DB:
            return "still falling"
        return "levelled off" if self.steps >= _FEWEST_STEPS else "too short to tell"

    def verdict(self) -> str:
        """A sentence on whether more training would help."""
        gain = f"its second half gained {self.late_gain_db:.2f} dB"
        more = f"Use {setting('resume')} with more {setting('minutes')}."
        sentences = {
            "diverged": "Training diverged and was stopped, and the best weights before that were kept.",
            "at the limit": f"It came within {AT_LIMIT_DB} dB of the cut's limit, so more training cannot help.",
            "levelled off": f"The loss had levelled off: {gain}.",
            "still falling": f"The loss had not levelled off: {gain}. {more}",
            "too short to tell": f"The training was too short to tell whether the loss had levelled off. {more}",
        }
        return Message(sentences[self.outcome])

    def _least_until(self, steps: float) -> float:
        return float(min((point["validation"] for point in self.curve if point["steps"] <= steps), default=math.inf))
