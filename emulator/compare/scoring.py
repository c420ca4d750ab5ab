"""The test that every codec takes: the same snapshots, the same UE groups and the same SNR."""

import statistics
import time

import numpy as np

from common.codecs import Rate
from common.evaluation import round_trip, whole_if_exact
from common.metrics import decibels, snapshot_scores, unit_power
from common.model import Model
from common.precoding import spectral_efficiency, zero_forcing
from common.scheduling import default_group_size
from common.types import Complex, Integers, Json, Real
from common.wire import Report
from emulator.compare.uncertainty import estimate

_DEFAULT_UES = 4
_MIN_GROUPS = 2
_TIMED_REPORTS = 50


def group_size(wanted: int | None, tx: int, snapshots: int) -> int:
    return min(wanted or min(_DEFAULT_UES, default_group_size(tx)), tx, snapshots // _MIN_GROUPS)


def ue_groups(snapshots: int, ues: int) -> Integers:
    """[group, UE]. Members lie as far apart as the test block allows, and no snapshot is in two groups."""
    groups = snapshots // ues
    return np.arange(groups * ues).reshape(ues, groups).T


class Scorer:
    def __init__(self, test: Complex, *, ues: int, snr_db: float, seed: int) -> None:
        self._test, self._unit, self._snr_db, self._seed = test, unit_power(test), snr_db, seed
        self.groups = ue_groups(len(test), ues)

    def perfect_se(self) -> Json:
        return self._bounded(self._sum_rates(self._unit, self.groups), np.inf)

    def single_user_se(self) -> float:
        """What perfect CSI gives one UE that has all the power."""
        return float(self._sum_rates(self._unit, self.groups.reshape(-1, 1)).mean())

    def score(self, model: Model, rate: Rate) -> Json:
        trip = round_trip(model, self._test, rate)
        error, rho, sgcs = snapshot_scores(self._test, trip.channels)
        return {
            "payload_bits": whole_if_exact(statistics.fmean(trip.payload_bits)),
            "max_payload_bits": max(trip.payload_bits),
            "report_bytes": whole_if_exact(statistics.fmean(trip.report_bytes)),
            "nmse_db": estimate(error, self._seed, decibels) if model.spec.target == "channel" else None,
            "rho": self._bounded(rho, 1),
            "sgcs": self._bounded(sgcs, 1),
            "se": self._bounded(self._sum_rates(unit_power(trip.channels), self.groups), np.inf),
            **self._times(model, rate),  # the round trip above has warmed both ends up
        }

    def _sum_rates(self, known: Complex, groups: Integers) -> Real:
        """For each group: the precoder comes from what the BS knows, and meets the true channel."""
        rates = [
            spectral_efficiency(list(self._unit[group]), [zero_forcing(list(known[group]))], [self._snr_db]).sum()
            for group in groups
        ]
        return np.array(rates)

    def _bounded(self, series: Real, most: float) -> Json:
        result = estimate(series, self._seed)
        return result | {"low": max(result["low"], 0.0), "high": min(result["high"], max(most, result["mean"]))}

    def _times(self, model: Model, rate: Rate) -> Json:
        encoding, decoding = [], []
        for channel in self._test[:_TIMED_REPORTS]:
            started = time.perf_counter()
            sent = model.encode(channel, rate).to_bytes()
            encoded = time.perf_counter()
            model.decode(Report.from_bytes(sent))
            decoding.append(time.perf_counter() - encoded)
            encoding.append(encoded - started)
        return {"encode_ms": 1e3 * statistics.median(encoding), "decode_ms": 1e3 * statistics.median(decoding)}
