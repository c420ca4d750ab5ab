"""Prometheus metrics. With several workers they are kept in files, and a scrape sums over all of them."""

import os
from pathlib import Path

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

from bs_server.scratch import is_running

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

REQUESTS = Counter("mlcf_http_requests", "Requests answered", ["method", "route", "status"])
SECONDS = Histogram(
    "mlcf_http_request_seconds",
    "Time to the start of the response",
    ["method", "route"],
    buckets=(0.0005, 0.001, 0.0025, 0.01, 0.05, 0.25, 1, 5),
)
STREAMS = Gauge("mlcf_streams", "Open event streams", multiprocess_mode="livesum")
TRAININGS = Counter("mlcf_trainings", "Trainings that have ended", ["state"])
SLOTS = Counter("mlcf_slots", "Slots by outcome: decided, repeated or refused", ["outcome"])
DELIVERED_BITS = Counter("mlcf_delivered_bits", "Bits of data that UEs have acknowledged")
_REPORTS = Counter("mlcf_reports", "Reports by outcome", ["outcome"])
_BITS = Counter("mlcf_payload_bits", "Payload bits of the reports that were decoded")
_BY_OUTCOME = {outcome: _REPORTS.labels(outcome) for outcome in ("stored", "duplicate", "stale", "refused")}
_by_request: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}


def count_report(outcome: str, payload_bits: int) -> None:
    _BY_OUTCOME[outcome].inc()
    _BITS.inc(payload_bits)


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    key = (method, route, status)
    if key not in _by_request:  # looking labels up costs more than counting
        _by_request[key] = REQUESTS.labels(*key), SECONDS.labels(method, route)
    counter, histogram = _by_request[key]
    counter.inc()
    histogram.observe(seconds)


def render() -> bytes:
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return generate_latest(REGISTRY)
    for path in Path(folder).glob("gauge_livesum_*.db"):
        if not is_running(int(path.stem.rpartition("_")[2])):  # a killed worker's streams are closed
            path.unlink(missing_ok=True)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
