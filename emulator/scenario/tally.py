"""Adding up slots into a result. It holds no wall-clock value, so one seed gives one document."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from common.evaluation import whole_if_exact
from common.metrics import decibels
from common.types import Json
from emulator.scenario.link import SlotRecord
from emulator.scenario.population import Member
from emulator.scenario.schema import Scenario

FORMAT_VERSION = 1


class _Sums:
    """Running sums, so that an endless run takes constant memory."""

    def __init__(self, parts: Iterable["_Sums"] = ()) -> None:
        self.totals: dict[str, float] = defaultdict(float)
        self.counts: Counter[str] = Counter()
        for part in parts:
            self.counts.update(part.counts)
            for key, total in part.totals.items():
                self.totals[key] += total

    def add(self, key: str, value: float | None = 1) -> None:
        if value is not None:
            self.totals[key] += value
            self.counts[key] += 1

    def add_db(self, key: str, value: float | None) -> None:
        self.add(key, None if value is None else 10 ** (value / 10))

    def mean(self, key: str) -> float | None:
        return self.totals[key] / self.counts[key] if self.counts[key] else None

    def mean_db(self, key: str) -> float | None:
        mean = self.mean(key)
        return None if mean is None else decibels(mean)


class Tally:
    def __init__(self, scenario: Scenario, members: Sequence[Member], *, keep_timeline: bool = True) -> None:
        self._scenario, self._members = scenario, members
        self._ues = {member.name: _Sums() for member in members}
        self._curve = np.zeros((len(scenario.snrs_db), 2))
        self._timeline: list[Json] | None = [] if keep_timeline else None
        self._events: list[Json] = []
        self.slots = 0
        self.delivered = 0
        """Reports that the BS acknowledged, those of the warm-up included."""

    def add(self, record: SlotRecord) -> None:
        self.delivered += len(record.receipts)
        if record.slot < 0:
            return
        self.slots += 1
        now = _Sums()
        for name in record.lost:
            self._ues[name].add("lost")
        for name, report in record.sent.items():
            self._ues[name].add("whole_bytes_bits", 8 * len(report.payload))
            self._ues[name].add("report_bytes", len(report.to_bytes()))
        for name, size in record.sample_bytes.items():
            self._ues[name].add("sample_bytes", size)
        for name, receipt in record.receipts.items():
            self._ues[name].add("payload_bits", receipt["payload_bits"])
            self._ues[name].add("rho", receipt.get("rho"))
            for sums in self._ues[name], now:
                sums.add("sgcs", receipt.get("sgcs"))
                sums.add_db("nmse", receipt.get("nmse_db"))
        if record.precoding:
            self._add_precoding(record.precoding, now)
        self._events += record.events
        if self._timeline is not None:
            se = {key: now.totals[key] for key in ("achieved", "perfect")}
            self._timeline.append({"slot": record.slot, **se, "nmse_db": now.mean_db("nmse"), "sgcs": now.mean("sgcs")})

    def result(self) -> Json:
        scenario, everyone = self._scenario, _Sums(self._ues.values())
        ues = [
            {"ue": m.name, "group": m.group, "azimuth_deg": m.azimuth_deg, **self._figures(self._ues[m.name])}
            for m in self._members
        ]
        rates = np.array([ue["achieved"] or 0.0 for ue in ues])
        curve = zip(scenario.snrs_db, (self._curve / max(self.slots, 1)).tolist(), strict=True)
        return {
            "format": FORMAT_VERSION,
            "name": scenario.name,
            "seed": scenario.seed,
            "slots": self.slots,
            "snr_db": scenario.snr_db,
            **scenario.feedback.model_dump(include={"period", "delay", "loss"}),
            **self._figures(everyone),
            "fairness": float(rates.sum() ** 2 / (len(rates) * rates @ rates)) if rates.any() else None,
            "se": [{"snr_db": snr, "achieved": a, "perfect": p} for snr, (a, p) in curve] if self._curve.any() else [],
            "ues": ues,
            "events": self._events,
            "timeline": self._timeline or [],
        }

    def _add_precoding(self, precoding: Json, now: _Sums) -> None:
        self._curve += [(point["achieved"], point["perfect"]) for point in precoding["se"]]
        operating = precoding["se"][self._scenario.snrs_db.index(self._scenario.snr_db)]
        for ue, figures in zip(precoding["ues"], operating["ues"], strict=True):
            self._ues[ue["ue"]].add_db("aged", ue["nmse_db"])
            for sums in self._ues[ue["ue"]], now:
                sums.add("achieved", figures["achieved"])
                sums.add("perfect", figures["perfect"])

    def _figures(self, sums: _Sums) -> Json:
        """A slot in which a UE is not served counts as zero, and a lost report still cost its bits."""
        slots = max(self.slots, 1)
        seconds = slots * self._scenario.slot_ms / 1000
        sent = sums.counts["report_bytes"]
        # Only the decoder counts exact bits, so a report that never reached it is charged the mean of those that did.
        payload_bits = sent * (sums.mean("payload_bits") or sums.mean("whole_bytes_bits") or 0)
        sizes = {key: sums.mean(key) for key in ("payload_bits", "report_bytes")}
        return {
            "nmse_db": sums.mean_db("nmse"),
            "aged_nmse_db": sums.mean_db("aged"),
            "rho": sums.mean("rho"),
            "sgcs": sums.mean("sgcs"),
            **{key: size and whole_if_exact(size) for key, size in sizes.items()},
            **{key: sums.totals[key] / slots if self._curve.any() else None for key in ("achieved", "perfect")},
            "served_per_slot": sums.counts["achieved"] / slots,
            "feedback_bps": (payload_bits + 8 * sums.totals["sample_bytes"]) / seconds,
            "sample_bps": 8 * sums.totals["sample_bytes"] / seconds,
            "wire_bps": 8 * (sums.totals["report_bytes"] + sums.totals["sample_bytes"]) / seconds,
            "reports_sent": sent,
            "reports_lost": sums.counts["lost"],
            "reports_delivered": sums.counts["payload_bits"],
        }
