"""The SNR at which 10% and 1% of the reports fail: our curves against Sionna's polar chain with a list of 8.

The product does not depend on Sionna, so install both into an environment of their own:

    pip install torch==2.13.0 && pip install sionna-no-rt==2.2.0 -e .
    python -m benchmarks.uci_errors

Our constants were fitted with another decoder, on other payloads than these. Sionna has no short block codes, so those
go through its mapper and demapper to a search of all code words.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import sionna.phy
import torch
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder
from sionna.phy.mapping import Demapper, Mapper

from common.core.types import Real
from common.link.uci import part_elements
from common.link.uci_errors import LONGEST_SHORT_BLOCK, code_blocks, short_block_words, waterfall
from emulator.output.console import print_table

PAYLOADS = (20, 64, 150, 400, 4, 11)
MCSS = ((2, 0.2), (4, 0.5), (6, 0.75), (8, 0.8))
TARGETS = np.array([0.1, 0.01])
BATCH = 250
BATCHES = 16
LIMIT_DB = 0.5


def logits(words: torch.Tensor, order: int, snr_db: float) -> torch.Tensor:
    """Code words [batch, E], scrambled, through Gaussian noise."""
    scrambling = torch.randint(2, words.shape)
    noise_power = 10 ** (-snr_db / 10)
    symbols = Mapper("qam", order)((words + scrambling) % 2)
    received = symbols + noise_power**0.5 * torch.randn_like(symbols)
    return Demapper("app", "qam", order)(received, torch.tensor(noise_power)) * (1 - 2 * scrambling)


def polar_failures(decoder: Polar5GDecoder, encoder: Polar5GEncoder, blocks: int, order: int, snr_db: float) -> int:
    """Of `BATCH` payloads in so many code `blocks`. Sionna does not segment, so we do."""
    bits = torch.randint(2, (BATCH * blocks, encoder.k), dtype=torch.float32)
    received = logits(encoder(bits).reshape(BATCH, -1), order, snr_db).reshape(-1, encoder.n)
    return int((decoder(received) != bits).reshape(BATCH, -1).any(-1).sum())


def short_block_failures(words: torch.Tensor, order: int, snr_db: float) -> int:
    sent = torch.randint(len(words), (BATCH,))
    return int(((logits(words[sent], order, snr_db) @ words.T).argmax(-1) != sent).sum())


def chain(bits: int, coded: int, order: int) -> Callable[[float], int]:
    if bits <= LONGEST_SHORT_BLOCK:
        words = short_block_words(bits)[:, np.arange(coded) % 32]
        return partial(short_block_failures, torch.tensor(words, dtype=torch.float32), order)
    blocks = int(code_blocks(bits, np.array(coded)))
    encoder = Polar5GEncoder(bits // blocks, coded // blocks)
    return partial(polar_failures, Polar5GDecoder(encoder, "SCL", list_size=8), encoder, blocks, order)


def measured_db(failures: Callable[[float], int], guess_db: Real) -> Real:
    """The SNRs for the `TARGETS`. Each batch goes where a Gaussian tail through the errors so far puts one of them."""
    snrs_db, counts, estimate_db = [], [], guess_db
    for batch in range(BATCHES):
        snrs_db.append(estimate_db[int(batch % 4 > 0)])
        counts.append(failures(snrs_db[-1]))

        def surprise(at_targets_db: Real) -> float:
            margins = np.polyval(np.polyfit(at_targets_db, -ndtri(TARGETS), 1), snrs_db)
            return float(-log_ndtr(-margins) @ counts - log_ndtr(margins) @ (BATCH - np.array(counts)))

        if batch % 4 == 3:
            bounds = [(middle - 2.5, middle + 2.5) for middle in guess_db]
            estimate_db = minimize(surprise, estimate_db, method="Nelder-Mead", bounds=bounds).x
    return estimate_db


def main() -> None:
    torch.set_num_threads(1)
    sionna.phy.config.seed = 1
    torch.manual_seed(1)
    rows = []
    for bits in PAYLOADS:
        for order, rate in MCSS:
            elements = part_elements(bits, order, rate, 1).reshape(1)
            errors = waterfall(bits, elements, order)
            model_db = np.concatenate([errors.sinr_db(target) for target in TARGETS])
            if np.isinf(model_db).any():  # a short block that is cut until two words are alike
                continue
            real_db = measured_db(chain(bits, elements.item() * order, order), model_db)
            figures = [f"{real:.2f} ({model - real:+.2f})" for real, model in zip(real_db, model_db, strict=True)]
            verdict = "within" if np.abs(model_db - real_db).max() <= LIMIT_DB else "MISSES"
            rows.append((str(bits), str(order), str(rate), str(elements.item()), *figures, f"{verdict} {LIMIT_DB}"))
    print(f"The measured SNR in dB, and in brackets ours less that, from {BATCH * BATCHES} reports a row")
    print_table(("Bits", "Bits a symbol", "Rate", "Elements", "10% errors", "1% errors", "Target (dB)"), rows)


if __name__ == "__main__":
    main()
