"""Semi-orthogonal user selection with proportional fairness."""

from collections.abc import Sequence

import numpy as np

from common.precoding import dominant_rows
from common.types import Complex

MAX_OVERLAP = 0.3
"""A UE may join while at most this share of its power lies in the directions of those chosen before it."""


def default_group_size(tx: int) -> int:
    """Zero-forcing loses its array gain as the UEs approach the number of antennas."""
    return min(8, (tx + 1) // 2)


def select_group(channels: Sequence[Complex], average_se: Sequence[float], *, size: int, snr_db: float) -> list[int]:
    """Up to `size` UEs. Each turn takes the one with the best rate, orthogonally to the group, over its average."""
    residual = np.stack([dominant_rows(channel) for channel in channels])
    full_power = np.sum(np.abs(residual) ** 2, axis=-1)
    weight = 1 / np.maximum(np.asarray(average_se), 1e-6)
    snr_per_beam = 10 ** (snr_db / 10) / size
    eligible = np.ones(len(channels), bool)
    group: list[int] = []
    power = full_power
    while len(group) < size and eligible.any():
        merit = weight * np.log2(1 + snr_per_beam * power).mean(axis=-1)
        chosen = int(np.argmax(np.where(eligible, merit, -1)))
        group.append(chosen)
        eligible[chosen] = False
        direction = residual[chosen] / np.sqrt(np.where(power[chosen] > 0, power[chosen], 1))[:, None]
        residual -= np.einsum("ust,st->us", residual, direction.conj())[..., None] * direction
        power = np.sum(np.abs(residual) ** 2, axis=-1)
        eligible &= power.sum(axis=-1) > (1 - MAX_OVERLAP) * full_power.sum(axis=-1)
    return sorted(group)
