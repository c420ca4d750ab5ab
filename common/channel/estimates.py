"""Whole sets of channels as UEs would estimate them, drawn a part at a time."""

import math
from collections.abc import Iterator

import numpy as np

from common.channel.cdl import Track, draw_drops
from common.channel.config import ChannelConfig
from common.channel.noise import add_estimation_noise, add_random_phase
from common.core.types import Complex

_CHUNK_VALUES = 2**19


def draw_estimates(
    config: ChannelConfig,
    snapshots: int,
    seed: int,
    *,
    tracks: int | None = None,
    slot_s: float = 1e-3,
    estimation_snr_db: float | None = None,
    random_phase: bool = False,
) -> Iterator[Complex]:
    """What `mlcf generate` writes, as chunks [n, rx, subcarrier, tx] of a few megabytes.

    Without `tracks` they hold `snapshots` independent drops. With it they hold track after track, each of `snapshots`
    times that are `slot_s` seconds apart. A seed gives the same channels with the noise and the phase as without.
    """
    rng = np.random.default_rng(seed)
    noise_rng, phase_rng = rng.spawn(2)
    step = _CHUNK_VALUES // math.prod(config.shape)
    for _ in range(1 if tracks is None else tracks):
        track = None if tracks is None else Track(config, rng)
        for start in range(0, snapshots, step):
            slots = np.arange(start, min(start + step, snapshots))
            chunk = track.at(slots * slot_s) if track else draw_drops(config, len(slots), rng)
            if estimation_snr_db is not None:
                chunk = add_estimation_noise(chunk, estimation_snr_db, noise_rng)
            yield add_random_phase(chunk, phase_rng) if random_phase else chunk
