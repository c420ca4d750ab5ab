"""What the load generators are told, and what they count. Both travel as msgpack."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

_STEPS_PER_OCTAVE = 32


@dataclass(frozen=True)
class Plan:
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


def count(counter: dict[str, int], key: str) -> None:
    counter[key] = counter.get(key, 0) + 1


def count_time(histogram: dict[str, int], seconds: float) -> None:
    count(histogram, str(math.ceil(_STEPS_PER_OCTAVE * math.log2(max(seconds, 1e-6)))))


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
