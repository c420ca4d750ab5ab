"""A full-buffer slot of `mlcf network` with eType II, against NumPy's plain product of all links with a precoder.

It also gives the cost of 19 sites over that of 7, and the peak memory early and late in a run. All on one thread.
"""

import resource
import statistics
import time

import numpy as np

from common.core.types import no_progress
from emulator.network import NetworkPlan, schemes
from emulator.network.simulation import Simulation
from emulator.sweep.task import one_thread

PERIOD = 10
"""Slots in which every UE reports twice and its interferers are refreshed once."""


def slot_ms(simulation: Simulation) -> float:
    started = time.process_time()
    for _ in range(PERIOD):
        simulation.step()
    return 1000 * (time.process_time() - started) / PERIOD


def plain_product_ms() -> float:
    """210 UEs x 21 cells, each link [subcarrier, rx, tx] by its cell's precoder [subcarrier, tx, 12], in complex64."""
    links, precoders = np.ones((210, 21, 52, 4, 32), np.complex64), np.ones((21, 52, 32, 12), np.complex64)
    started = time.process_time()
    _ = links @ precoders
    return 1000 * (time.process_time() - started)


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    plan = NetworkPlan()
    prepared = schemes.prepare(schemes.parse_name("etype2", plan.training)[0], plan.channel, [120], 1, 0, no_progress)
    [scheme] = schemes.unpack("etype2", prepared, False, plan.cqi)
    small = Simulation(plan, scheme, 0)
    peaks = [(slot_ms(small), peak_mb())[1] for _ in range(12)]
    print(f"7 sites: peak memory {peaks[2]:.0f} MB after 30 slots, and {peaks[-1]:.0f} MB after 120")
    large = Simulation(NetworkPlan(sites=19), scheme, 0)
    slot_ms(large), slot_ms(large)
    print(f"With 19 sites beside them: {peak_mb():.0f} MB")
    rounds = [(slot_ms(small), plain_product_ms(), slot_ms(large)) for _ in range(3)]
    seven, plain, nineteen = map(statistics.median, zip(*rounds, strict=True))
    print(f"A slot of 7 sites: {seven:.0f} ms, which is {seven / plain:.2f} times the plain product ({plain:.0f} ms)")
    print(f"A slot of 19 sites: {nineteen:.0f} ms, which is {nineteen / seven:.2f} times that of 7")


if __name__ == "__main__":
    with one_thread():
        main()
