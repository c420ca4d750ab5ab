"""What the load generators are told, and what they count. Both travel as msgpack."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

_STEPS_PER_OCTAVE = 32


@dataclass(frozen=True)
class LoadPlan:
    url: str
    cell: str
    ues: int
    rate: float
    """Reports a second from each UE."""
    duration_s: float
    precode_every_s: float
    reports: dict[str, list[dict[str, Any]]]
    """Encoded reports of real channels, by model."""
    swap: dict[str, Any] | None
    """The activation to make half-way."""
    cells: int = 1
    gateway: int = 0
    """UEs whose reports go in one batch; 0 lets each UE send its own."""
    truths: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The channel of each of `reports`."""
    truth_share: float = 0.0
    schedule: bool = False

    @property
    def cell_names(self) -> list[str]:
        return [self.cell, *(f"{self.cell}-{number}" for number in range(2, self.cells + 1))]


@dataclass
class Counts:
    """One generator process's share. Times are histograms with steps of 2%."""

    offered: int = 0
    acknowledged: dict[str, int] = field(default_factory=dict)
    errors: dict[str, int] = field(default_factory=dict)
    latency: dict[str, int] = field(default_factory=dict)
    """From when a report was due, so that waiting behind a slow one counts."""
    wake_lag: dict[str, int] = field(default_factory=dict)
    """How late the generator itself woke a UE."""
    swapped_after_s: list[float] = field(default_factory=list)
    streams_reopened: int = 0
    cpu_share: float = 0.0
    seconds: float = 0.0
    with_truth: int = 0
    stopped_ues: int = 0
    """Those whose user, and with it their event stream, ended before the test did."""
    unanswered: int = 0
    """The operator's precodings that were asked for and got no answer."""


def count(counter: dict[str, int], key: str, times: int = 1) -> None:
    counter[key] = counter.get(key, 0) + times


def count_time(histogram: dict[str, int], seconds: float, times: int = 1) -> None:
    count(histogram, str(math.ceil(_STEPS_PER_OCTAVE * math.log2(max(seconds, 1e-6)))), times)


def merged(counters: Iterable[dict[str, int]]) -> Counter[str]:
    return sum(map(Counter, counters), Counter[str]())


def percentile_ms(histogram: dict[str, int], share: float) -> float | None:
    """The upper edge of the step that holds it."""
    left = share * sum(histogram.values())
    for step in sorted(histogram, key=int):
        left -= histogram[step]
        if left <= 0:
            return 1000 * math.exp2(int(step) / _STEPS_PER_OCTAVE)
    return None
