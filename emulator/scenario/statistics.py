"""Adding up slots into a result. It holds no wall-clock value, so one seed gives one document."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from common.air.shannon import SlotResult
from common.cautions.figures import judge_share, own_share
from common.core.types import Json
from common.evaluation.means import Means
from emulator.scenario.emulation import SlotRecord
from emulator.scenario.population import UeChannel
from emulator.scenario.schema import Scenario

FORMAT_VERSION = 1
_RATES = ("achieved", "perfect", "single_user")


class ScenarioStatistics:
    def __init__(self, scenario: Scenario, members: Sequence[UeChannel], *, keep_timeline: bool = True) -> None:
        self._scenario, self._members = scenario, members
        self._ues = {member.name: Means() for member in members}
        self._curve = np.zeros((len(scenario.snrs_db), len(_RATES)))
        self._timeline: list[Json] | None = [] if keep_timeline else None
        self._events: list[Json] = []
        self.slots, self._has_throughput = 0, False
        self.delivered = 0
        """Reports that the BS acknowledged, those of the warm-up included."""

    def add(self, record: SlotRecord) -> None:
        self.delivered += len(record.receipts)
        if record.slot < 0:
            return
        self.slots += 1
        now = Means()
        for name in record.lost:
            self._ues[name].add("lost")
        for name in record.refused:
            self._ues[name].add("refused")
        for name, report in [*record.sent.items(), *record.resent.items()]:
            self._ues[name].add("whole_bytes_bits", 8 * len(report.payload))
            self._ues[name].add("report_bytes", len(report.to_bytes()))
        for name, size in record.sample_bytes.items():
            self._ues[name].add("sample_bytes", size)
        for name, receipt in record.receipts.items():
            self._ues[name].add("payload_bits", receipt.payload_bits)
            if receipt.scores:
                self._ues[name].add_scores(receipt.scores)
                now.add_scores(receipt.scores)
        if record.precoding:
            self._add_precoding(record.precoding, now)
        self._has_throughput |= record.blocks is not None
        for grant, decoded in record.blocks or ():
            self._ues[grant.ue].add("throughput", grant.data * decoded / 1e3)
            self._ues[grant.ue].add("bler", None if grant.transmission else float(not decoded))
        self._events += record.events
        if self._timeline is not None:
            se = {key: now.totals[key] for key in ("achieved", "perfect")}
            self._timeline.append(
                {"slot": record.slot, **se, "nmse_db": now.mean_db("error"), "sgcs": now.mean("sgcs")}
            )

    def result(self, about_data: Json | None = None) -> Json:
        """`about_data` is what `Population.cautions` gives."""
        scenario, everyone = self._scenario, Means(self._ues.values())
        ues = [
            {"ue": m.name, "group": m.group, "azimuth_deg": m.azimuth_deg, **self._figures(self._ues[m.name])}
            for m in self._members
        ]
        rates = np.array([ue["achieved"] or 0.0 for ue in ues])
        curve = zip(scenario.snrs_db, (self._curve / max(self.slots, 1)).tolist(), strict=True)
        points = [{"snr_db": snr, **dict(zip(_RATES, sums, strict=True))} for snr, sums in curve if self._curve.any()]
        judged = judge_share(points[scenario.snrs_db.index(scenario.snr_db)]) if points else {}
        for ue in ues:
            served = self._ues[ue["ue"]]
            own = own_share(served.mean("achieved") or 0, served.mean("perfect") or 0)
            ue["share"] = None if judged.get("share") is None else own
        about_data = about_data or {}
        return {
            "format": FORMAT_VERSION,
            "name": scenario.name,
            "seed": scenario.seed,
            "slots": self.slots,
            "snr_db": scenario.snr_db,
            **scenario.feedback.model_dump(include={"period", "delay", "loss"}),
            "predict": scenario.feedback.slots_ahead,
            **self._figures(everyone),
            "ue_rate_p5": float(np.percentile(rates, 5)) if self._curve.any() else None,
            "fairness": float(rates.sum() ** 2 / (len(rates) * rates @ rates)) if rates.any() else None,
            "share": judged.get("share"),
            **about_data,
            "cautions": [*about_data.get("cautions", []), *everyone.cautions(), *judged.get("cautions", [])],
            "se": [point | {"share": judge_share(point)["share"]} for point in points],
            "ues": ues,
            "events": self._events,
            "timeline": self._timeline or [],
        }

    def _add_precoding(self, result: SlotResult, now: Means) -> None:
        rates = {"single_user": result.rates["perfect"]} | result.rates  # a UE that is served alone has no rival
        self._curve += np.transpose([rates[kind].sum(axis=1) for kind in _RATES])
        operating = self._scenario.snrs_db.index(self._scenario.snr_db)
        for column, served in enumerate(result.ues):
            own = self._ues[served.ue]
            own.add("aged", None if served.nmse_db is None else 10 ** (served.nmse_db / 10))
            own.add("aged sgcs", served.sgcs)
            own.add("layers", served.rank)
            for sums, kind in product((own, now), ("achieved", "perfect")):
                sums.add(kind, float(rates[kind][operating, column]))

    def _figures(self, sums: Means) -> Json:
        """A slot in which a UE is not served counts as zero, and a lost report still cost its bits."""
        slots = max(self.slots, 1)
        seconds = slots * self._scenario.slot_ms / 1000
        sent = sums.counts["report_bytes"]
        # Only the decoder counts exact bits, so a report that never reached it is charged the mean of those that did.
        payload_bits = sent * (sums.mean("payload_bits") or sums.mean("whole_bytes_bits") or 0)
        delivered = {"throughput_mbps": sums.totals["throughput"] / slots, "bler": sums.mean("bler")}
        return {
            **(delivered if self._has_throughput else {}),
            **sums.quality(),
            "aged_nmse_db": sums.mean_db("aged"),
            "aged_sgcs": sums.mean("aged sgcs"),
            **sums.sizes(),
            **{key: sums.totals[key] / slots if self._curve.any() else None for key in ("achieved", "perfect")},
            "served_per_slot": sums.counts["achieved"] / slots,
            "layers_per_slot": sums.totals["layers"] / slots,
            "feedback_bps": (payload_bits + 8 * sums.totals["sample_bytes"]) / seconds,
            "sample_bps": 8 * sums.totals["sample_bytes"] / seconds,
            "wire_bps": 8 * (sums.totals["report_bytes"] + sums.totals["sample_bytes"]) / seconds,
            "reports_sent": sent,
            "reports_lost": sums.counts["lost"],
            "reports_refused": sums.counts["refused"],
            "reports_delivered": sums.counts["payload_bits"],
        }
