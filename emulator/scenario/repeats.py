"""One setting run with several seeds: the mean of each figure, and its confidence interval."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from scipy.special import stdtrit

from common.core.types import Json
from common.mimo.metrics import decibels

CONFIDENCE = 0.95
FIGURES = (
    "nmse_db",
    "aged_nmse_db",
    "sgcs",
    "aged_sgcs",
    "mean_rank",
    "served_per_slot",
    "layers_per_slot",
    "payload_bits",
    "feedback_bps",
    "achieved",
    "perfect",
    "ue_rate_p5",
    "fairness",
    "throughput_mbps",
)


def interval(values: Sequence[float | None], *, in_db: bool = False) -> Json | None:
    """The mean of n independent runs, and Student's interval for it:

        mean ± t(n - 1) s / sqrt(n)

    Errors `in_db` are averaged as ratios, since a mean of decibels would flatter, and the half-width is carried over
    to first order. One value has no interval, so `low` and `high` are None. Without any value the result is None.
    """
    known = np.array([value for value in values if value is not None], float)
    if not len(known):
        return None
    samples = 10 ** (known / 10) if in_db else known
    count, linear = len(samples), float(samples.mean())
    mean = decibels(linear) if in_db else linear
    if count == 1:
        return {"mean": mean, "low": None, "high": None}
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(ddof=1) / math.sqrt(count))
    if in_db:
        half *= 10 / math.log(10) / linear
    return {"mean": mean, "low": mean - half, "high": mean + half}


def summarize(runs: Sequence[Json]) -> list[Json]:
    """For each setting among `runs`: its seeds, an `interval` of each figure, and the same along the SNR curve."""
    groups: dict[str, list[Json]] = {}
    for run in runs:
        groups.setdefault(repr(run["settings"]), []).append(run)
    return [_summary(group) for group in groups.values()]


def _summary(runs: Sequence[Json]) -> Json:
    curve = [
        {"snr_db": points[0]["snr_db"], **{key: interval([p[key] for p in points]) for key in ("achieved", "perfect")}}
        for points in zip(*(run["se"] for run in runs), strict=False)
    ]
    figures = {key: interval([run.get(key) for run in runs], in_db=key.endswith("_db")) for key in FIGURES}
    layers = zip_longest(*(run.get("sgcs_layers") or [] for run in runs))
    sgcs_layers = [float(np.mean([sgcs for sgcs in layer if sgcs is not None])) for layer in layers]
    labels = {"settings": runs[0]["settings"], "seeds": [run["seed"] for run in runs]}
    # One seed whose share would mislead is in the means too.
    has_share = all(run.get("share") is not None for run in runs)
    share = sum(run["achieved"] for run in runs) / sum(run["perfect"] for run in runs) if has_share else None
    return {**labels, **figures, "share": share, "sgcs_layers": sgcs_layers, "se": curve}
