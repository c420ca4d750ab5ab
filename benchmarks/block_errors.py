"""The SINR for 10% block errors: our model against Sionna's LDPC encoder, mapper, demapper and decoder.

The product does not depend on Sionna, so install both into an environment of their own:

    pip install torch==2.13.0 && pip install sionna-no-rt==2.2.0 -e .
    python -m benchmarks.block_errors

The model's constants were fitted on other MCSs, seeds and channels than these.
"""

import numpy as np
import sionna.phy
import torch
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder

from common.core.types import Real
from common.link.block_errors import block_error_rate, effective_sinr_db
from common.link.tables import MCS_ORDERS, MCS_RATES, transport_block_bits
from emulator.output.console import print_table

MCSS = (3, 13, 26)
ITERATIONS = 20
ELEMENTS = 120
BATCH = 8
BATCHES = 13
TARGET = 0.1


class Chain:
    """One transport block over `gains` [resource block, layer], which the receiver knows."""

    def __init__(self, mcs: int, gains: Real) -> None:
        blocks, layers = gains.shape
        order, rate = int(MCS_ORDERS[mcs]), float(MCS_RATES[mcs])
        self.bits = transport_block_bits(mcs, ELEMENTS, blocks, layers)
        # Symbols fill the layers, then the subcarriers, then the OFDM symbols.
        self.gains = np.tile(gains.repeat(12, axis=0).ravel(), ELEMENTS // 12)
        self.encoder = TBEncoder(self.bits, self.gains.size * order, rate, order, layers, channel_type="PDSCH")
        self.decoder = TBDecoder(self.encoder, num_bp_iter=ITERATIONS)
        self.mapper, self.demapper = Mapper("qam", order), Demapper("app", "qam", order)

    def fails(self, sinrs_db: Real, rng: np.random.Generator) -> Real:
        """Send one block at each mean SINR, and give 1 for those with a wrong bit."""
        bits = torch.tensor(rng.integers(2, size=(len(sinrs_db), self.bits)), dtype=torch.float32)
        power = 1 / (10 ** (sinrs_db[:, None] / 10) * self.gains)
        noise = np.sqrt(power / 2) * (rng.normal(size=power.shape) + 1j * rng.normal(size=power.shape))
        received = self.mapper(self.encoder(bits)) + torch.tensor(noise, dtype=torch.complex64)
        decoded, _ = self.decoder(self.demapper(received, torch.tensor(power, dtype=torch.float32)))
        failed: Real = (decoded != bits).any(-1).numpy().astype(float)
        return failed


def measured_db(chain: Chain, guess_db: float, rng: np.random.Generator, batches: int = BATCHES) -> tuple[float, float]:
    """The mean SINR for 10% errors, and its standard error, within 4 dB of the guess.

    Errors are taken to fall as Q((SINR - middle) / spread). Each batch is sent where the blocks so far put that fall.
    """
    grid = np.meshgrid(guess_db + np.linspace(-4, 4, 801), np.geomspace(0.03, 1.5, 30))
    middles, spreads = (axis.ravel() for axis in grid)
    log_likelihood = np.zeros(middles.size)
    posterior = np.full(middles.size, 1 / middles.size)
    for _ in range(batches):
        drawn = rng.choice(middles.size, BATCH, p=posterior)
        sinrs_db = middles[drawn] + spreads[drawn] * rng.uniform(-0.7, 1.8, BATCH)
        signs = 1 - 2 * chain.fails(sinrs_db, rng)
        log_likelihood += log_ndtr(signs * (sinrs_db - middles[:, None]) / spreads[:, None]).sum(-1)
        posterior = np.exp(log_likelihood - log_likelihood.max())
        posterior /= posterior.sum()
    thresholds = middles - ndtri(TARGET) * spreads
    mean = posterior @ thresholds
    return float(mean), float(np.sqrt(posterior @ (thresholds - mean) ** 2))


def modelled_db(mcs: int, bits: int, gains: Real) -> float:
    """The mean SINR at which the model gives 10% errors."""

    def excess(sinr_db: float) -> float:
        effective = effective_sinr_db(10 ** (sinr_db / 10) * gains.ravel(), int(MCS_ORDERS[mcs]))
        return block_error_rate(float(effective), mcs, bits) - TARGET

    return float(brentq(excess, -20, 60))


def rayleigh(blocks: int, layers_db: list[float], rng: np.random.Generator) -> Real:
    """Gains [resource block, layer] with a mean of 1, from 24 paths with a delay spread of 1 µs."""
    delays = rng.exponential(1e-6, 24)
    paths = rng.normal(size=(24, len(layers_db))) + 1j * rng.normal(size=(24, len(layers_db)))
    gains = np.abs(np.exp(-2j * np.pi * 180e3 * np.outer(np.arange(blocks), delays)) @ paths) ** 2
    gains *= 10 ** (np.array(layers_db) / 10) / gains.mean(0)
    return np.asarray(gains / gains.mean())


def main() -> None:
    torch.set_num_threads(1)
    sionna.phy.config.seed = 1
    rng = np.random.default_rng(1)
    rows = []
    for mcs in MCSS:
        channels = (
            ("flat, 52 RBs", np.ones((52, 1)), 0.5),
            ("flat, 2 RBs", np.ones((2, 1)), 0.5),
            ("Rayleigh, 16 RBs", rayleigh(16, [0], rng), 1.0),
            ("Rayleigh, 8 RBs, 2 layers 10 dB apart", rayleigh(8, [0, -10], rng), 1.0),
        )
        for name, gains, limit_db in channels:
            chain = Chain(mcs, gains)
            model = modelled_db(mcs, chain.bits, gains)
            real, error = measured_db(chain, model, rng)
            figures = f"{real:.2f} ± {error:.2f}", f"{model:.2f}", f"{model - real:+.2f}"
            verdict = "within" if abs(model - real) <= limit_db else "MISSES"
            rows.append((str(mcs), name, str(chain.bits), *figures, f"{verdict} {limit_db}"))
    print(f"Mean SINR for 10% block errors, from {BATCH * BATCHES} blocks a row and {ITERATIONS} decoder iterations")
    print_table(("MCS", "Channel", "Bits", "Sionna (dB)", "Model (dB)", "Difference", "Target (dB)"), rows)


if __name__ == "__main__":
    main()
