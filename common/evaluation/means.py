"""Running means of the figures of many reports, in constant memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from common.cautions.figures import ABSENT_LAYERS
from common.core.types import Json
from common.feedback.decoded import Scores
from common.mimo.layers import MAX_RANK
from common.mimo.metrics import decibels


class Means:
    """Sums and counts by name. `parts` are other such sums to start from."""

    def __init__(self, parts: Iterable["Means"] = ()) -> None:
        self.totals: dict[str, float] = defaultdict(float)
        self.counts: Counter[str] = Counter()
        for part in parts:
            self.counts.update(part.counts)
            for key, total in part.totals.items():
                self.totals[key] += total

    def add(self, key: str, value: float | None = 1) -> None:
        """None is a figure that does not apply, and is not counted."""
        if value is not None:
            self.totals[key] += value
            self.counts[key] += 1

    def add_scores(self, scores: Scores) -> None:
        self.add("scored")
        self.add("lacks layers", scores.lacks_layers or None)
        self.add("error", scores.error)
        self.add("rho", scores.rho)
        self.add("sgcs", scores.sgcs)
        for layer, sgcs in enumerate(scores.sgcs_layers.tolist()):
            self.add(f"sgcs {layer}", sgcs)

    def mean(self, key: str) -> float | None:
        return self.totals[key] / self.counts[key] if self.counts[key] else None

    def mean_db(self, key: str) -> float | None:
        mean = self.mean(key)
        return None if mean is None else decibels(mean)

    def quality(self) -> Json:
        """The means of `add_scores`. A layer's SGCS is over the reports that have that layer."""
        layers = [f"sgcs {layer}" for layer in range(MAX_RANK) if self.counts[f"sgcs {layer}"]]
        return {
            "nmse_db": self.mean_db("error"),
            # Under the rank `auto` only some reports have one, and those are the easy channels.
            "rho": self.mean("rho") if self.counts["rho"] == self.counts["sgcs"] else None,
            "sgcs": self.mean("sgcs"),
            "sgcs_layers": [self.mean(layer) for layer in layers],
            "mean_rank": sum(self.counts[layer] for layer in layers) / self.counts["sgcs"] if layers else None,
        }

    def cautions(self) -> list[str]:
        return [ABSENT_LAYERS] if self.counts["lacks layers"] else []

    def sizes(self) -> Json:
        """The means of what was added as `payload_bits` and `report_bytes`."""
        return {key: (size := self.mean(key)) and whole_if_exact(size) for key in ("payload_bits", "report_bytes")}


def whole_if_exact(mean: float) -> float:
    """832.0 as 832, so that a fixed size reads as one."""
    return int(mean) if mean == int(mean) else mean
