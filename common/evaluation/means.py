"""Running means of the figures of many reports, in constant memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from common.cautions.figures import ABSENT_LAYERS
from common.core.types import Json
from common.evaluation.flat_uplink import Cost
from common.feedback.decoded import Decoded, Scores
from common.link.uci import TARGET_LOSS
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

    def add_cost(self, cost: Cost, sent: Decoded) -> None:
        self.add("uplink_res", cost.elements)
        self.add("report_loss", cost.loss)
        self.add("symbols", sent.symbols or None)
        self.add("digital_bits", sent.digital_bits if sent.symbols else None)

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
        loss = self.mean("report_loss") or 0
        lossy = f"The uplink is too weak for reports of this size, and loses {loss:.0%} of them."
        return [ABSENT_LAYERS] * bool(self.counts["lacks layers"]) + [lossy] * (loss > 2 * TARGET_LOSS)

    def costs(self) -> Json:
        """The means of `add_cost`, if there are any."""
        keys = "uplink_res", "report_loss", "symbols", "digital_bits"
        return {key: whole_if_exact(mean) for key in keys if (mean := self.mean(key)) is not None}

    def sizes(self) -> Json:
        """The means of what was added as `payload_bits` and `report_bytes`."""
        return {key: (size := self.mean(key)) and whole_if_exact(size) for key in ("payload_bits", "report_bytes")}


def whole_if_exact(mean: float) -> float:
    """832.0 as 832, so that a fixed size reads as one."""
    return int(mean) if mean == int(mean) else mean
