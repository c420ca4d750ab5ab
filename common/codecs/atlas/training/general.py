"""General charts: an atlas learned from made-up multipath channels, which owes nothing to the training set."""

from functools import lru_cache

import numpy as np

from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import Coding
from common.codecs.atlas.directions import aligned_directions
from common.codecs.atlas.storage import general_layers
from common.codecs.atlas.training.entropy import learn_coding
from common.codecs.atlas.training.samples import basis_counts, fit_products, prepare, typical_budget
from common.core.types import Complex
from common.mimo.metrics import unit_power

GENERAL_BYTES = 900_000
_BASES = 32, 128
_SNAPSHOTS, _MAX_VALUES = 3200, 2**22
_HELD = 240
_CLUSTERS, _RAYS = 8, 3
_DELAY_SPREADS = 0.003, 0.15
"""In turns of phase from one row to the next. With rows 180 kHz apart these are 17 and 830 ns."""

_ANGLE_SPREADS = 0.02, 0.5
"""In turns of phase from one antenna to the next. At half a wavelength these are about 2 and 60 degrees."""

_LATE_SHARE = 0.2
"""The share of channels whose first path is not at delay zero, as in recordings without timing alignment."""


@lru_cache(maxsize=4)
def general_charts(rows: int, tx: int, subband_rows: int, *, directions: bool) -> tuple[Atlas, Coding]:
    """Charts and their entropy model for grids of `rows` subcarriers or subbands. They depend on nothing else."""
    rng, layers = np.random.default_rng(0), general_layers(tx, directions=directions)
    count = int(np.clip(min(_MAX_VALUES // (layers * rows * tx), 8 * rows * tx), 40, _SNAPSHOTS))

    def draw(count: int, rx: int) -> Complex:
        channels = multipath_channels(count, (rx, rows, tx), subband_rows if directions else 1, rng)
        return aligned_directions(channels, layers, 1) if directions else channels

    samples = prepare(draw(count, layers), typical_budget(rows * tx, directions=directions), rng)
    atlas = fit_products(samples, basis_counts(samples, _BASES, GENERAL_BYTES, 25), rng)
    held = draw(min(count // 2, _HELD), max(layers, 2))
    ranks = (1, 1, *range(2, held.shape[1] + 1))
    return atlas, learn_coding(atlas, held, ranks, len(held), rng, directions=directions)[0]


def multipath_channels(count: int, shape: tuple[int, int, int], spacing: int, rng: np.random.Generator) -> Complex:
    """Channels [count, rx, row, tx] of unit power, with rows `spacing` subcarriers apart.

        H[r, f, (p, m, n)] = sum_k g[k, r, p] exp(-2πj f τ_k) exp(2πj (m u_k + n v_k))

    Each snapshot draws its own array (1 or 2 polarisations p, and 1, 2 or 4 rows n), its own mean angles, and its own
    spreads of delay and angle. Its rays k lie in clusters whose power falls with their delay.
    """
    rx, rows, tx = shape
    layouts = [(2, 1), (2, 2), (2, 2), (2, 4), (1, 1), (1, 1), (1, 2)]
    layouts = [layout for layout in layouts if tx % (layout[0] * layout[1]) == 0]
    channels, rays = np.empty((count, *shape), np.complex64), _CLUSTERS * _RAYS

    def spread(limits: tuple[float, float]) -> float:
        return float(np.exp(rng.uniform(*np.log(limits))))

    def angles(centre: float, width: float) -> Complex:
        clusters = rng.laplace(0, width / 2, _CLUSTERS).repeat(_RAYS)
        return np.asarray(2j * np.pi * (centre + clusters + rng.normal(0, width / 6, rays)))

    for channel in channels:
        slants, height = layouts[rng.integers(len(layouts))]
        lateness = np.sort(rng.exponential(1, _CLUSTERS))
        powers = np.exp(-lateness + rng.normal(0, 1, _CLUSTERS)).repeat(_RAYS)
        delays = (lateness - lateness[0]).repeat(_RAYS) * spread(_DELAY_SPREADS)
        delays += rng.normal(0, 0.1) if rng.random() < _LATE_SHARE else 0
        across = np.outer(angles(rng.uniform(-0.5, 0.5), spread(_ANGLE_SPREADS)), np.arange(tx // slants // height))
        down = np.outer(angles(rng.normal(0, 0.3), spread(_ANGLE_SPREADS) / 2), np.arange(height))
        beams = np.exp(across[:, :, None] + down[:, None]).reshape(rays, 1, -1)
        gains = rng.standard_normal((rx, rays, slants, 2)).view(np.complex128) * np.sqrt(powers)[:, None, None]
        taps = np.exp(-2j * np.pi * spacing * np.outer(np.arange(rows), delays))
        channel[:] = taps @ (gains * beams).reshape(rx, rays, tx)
    return np.asarray(unit_power(channels), np.complex64)
