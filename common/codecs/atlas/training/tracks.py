"""The entropy model for reports that build on memory, fitted to snapshots that are set in motion."""

from dataclasses import replace

import numpy as np

from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import MAX_BUDGET, Coding, Mode, rung, to_frequencies
from common.codecs.atlas.context import WIDE_FEATURES
from common.codecs.atlas.decoder import AtlasDecoder
from common.codecs.atlas.encoder import AtlasEncoder
from common.codecs.atlas.memory import HINTS, WEIGHTS
from common.codecs.atlas.plans import Quantized
from common.codecs.atlas.training.entropy import default_coding, draw_budgets, fit_coding
from common.core.types import Complex
from common.mimo.layers import MAX_RANK

_TRACKS, _TIMES = 72, 18
_MAX_VALUES = 2**24
_DOPPLERS = 0.008, 0.5
"""In turns from one report to the next. With reports every 5 ms at 2 GHz these are about 1 and 55 km/h."""

_SNRS_DB = 15, 50
_WAVES = 3


def set_in_motion(snapshot: Complex, times: int, rng: np.random.Generator) -> Complex:
    """A track [time, rx, subcarrier, tx] of noisy estimates with the delays and angles of `snapshot`.

    In the snapshot's own principal axes over subcarriers and antennas, each coefficient becomes a sum of a few waves
    g exp(2πj t f cos θ), with random gains g and angles θ, and one Doppler frequency f for the track.
    """
    rx, subcarriers, tx = snapshot.shape
    delays = np.linalg.svd(snapshot.swapaxes(0, 1).reshape(subcarriers, -1), full_matrices=False)[0]
    beams = np.linalg.svd(snapshot.reshape(-1, tx), full_matrices=False)[2]
    own = (np.abs(delays.conj().T @ snapshot @ beams.conj().T) ** 2).mean(axis=0)
    # One snapshot's own axes fit it too well, so a part of each variance is spread over its row and column.
    variances = 0.7 * own + 0.3 * np.outer(own.sum(axis=1), own.sum(axis=0)) / own.sum()

    def gaussian(*shape: int) -> Complex:
        return np.asarray(rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5)

    waves = gaussian(_WAVES, rx, *own.shape) * np.sqrt(variances / _WAVES)
    doppler = np.exp(rng.uniform(*np.log(_DOPPLERS)))
    turns = np.exp(2j * np.pi * doppler * np.cos(rng.uniform(0, np.pi, (_WAVES, 1, *own.shape)))).astype(np.complex64)
    track = gaussian(times, *snapshot.shape) * 10 ** (-rng.uniform(*_SNRS_DB) / 20)
    for estimate in track:
        estimate += delays @ waves.sum(axis=0) @ beams
        waves *= turns
    return track


def learn_memory(
    atlas: Atlas, coding: Coding, held: Complex, subband_rows: int, rng: np.random.Generator, *, directions: bool
) -> tuple[Coding, float]:
    """The model for memory, from CSI `held` [snapshot, rx, subcarrier, tx] that the charts have not seen."""
    count = len(WEIGHTS)
    model = replace(default_coding(atlas, WIDE_FEATURES + HINTS), weights=to_frequencies(np.ones((count, count))))
    held, loss = held[:, :MAX_RANK], 0.0
    most = int(np.clip(min(2 * len(held), _MAX_VALUES // (_TIMES * held[0].size)), 4, _TRACKS))
    ranks = (1, 1, *range(1, (min(held.shape[1], held.shape[3]) if directions else held.shape[1]) + 1))
    for tracks in most // 4, most:
        both = atlas, replace(coding, memory=model)
        encoder = AtlasEncoder(*both, directions=directions, subband_rows=subband_rows, short_search=True)
        decoder = AtlasDecoder(*both, directions=directions, subband_rows=subband_rows)
        samples: list[tuple[int, Quantized]] = []
        followers = np.zeros((count, count))
        for at, budget in enumerate(draw_budgets(tracks, rng, directions=directions)):
            layers, memory = ranks[at % len(ranks)], None
            budget = min(budget * layers, MAX_BUDGET) if directions else budget
            snapshot = held[rng.integers(len(held)), : max(layers, 2) if directions else layers]
            for estimate in set_in_motion(snapshot, _TIMES, rng) if snapshot.any() else ():
                coded = encoder.quantize(estimate, budget, layers, memory)
                assert coded
                if memory and coded.mode == Mode.MEMORY:
                    samples.append((rung(budget, layers), coded))
                    np.add.at(followers, (memory.weights[: len(coded.weights)], coded.weights), 1)
                payload = np.packbits(coded.attempt.bits).tobytes()
                memory = decoder.recall(decoder.read(payload, budget, layers, memory).state, layers)
        model, loss = fit_coding(atlas, model, samples, rng, directions=False)
        model = replace(model, weights=to_frequencies(followers + 0.01 * followers.sum(axis=0) + 0.3))
    return model, loss
