"""The CPU time of a slot of `mlcf network` on one thread: against a release, over HTTP, and with a real uplink.

    python -m benchmarks.network [--release PYTHON] [--codec atlas] [--traffic ftp]

Each contender is a process of its own, and they take turns. Over HTTP, the base station's time counts too.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from benchmarks.release import add_release_argument, release_command
from tests.servers import Station

SLOTS, WARM_UP_ROUNDS, ROUNDS = 20, 3, 7

# It uses only names that release 0.3 has too, unless it is given a base station or a real uplink.
RUNNER = f"""
import contextlib, resource, sys, time
from common.core.types import no_progress
from emulator.network import NetworkPlan, schemes, simulation
from emulator.sweep.task import one_thread

codec, traffic, uplink, *url = sys.argv[1:]
with one_thread(), contextlib.ExitStack() as stack:
    own = dict(uplink=uplink) if uplink == "real" else dict()
    plan = NetworkPlan(traffic=traffic, slots=10**6, warm_up={SLOTS * WARM_UP_ROUNDS}, **own)
    budgets = [schemes.usual_budget(plan.channel, plan.rank)]
    options, predicts = schemes.parse_name(codec, plan.training)
    prepared = schemes.prepare(options, plan.channel, budgets, plan.rank, 0, no_progress)
    [scheme], cells = schemes.unpack(codec, prepared, predicts, plan.cqi), []
    if url:
        from emulator.network.contenders import contenders
        from emulator.network.links import Lease

        [scheme], lease = contenders(codec, prepared, dict(cqi=plan.cqi), scheme.parts), Lease.on(url[0], None)
        cells = [simulation.http_cells(plan, stack.enter_context(lease.opened()), lease, scheme)]
    running = simulation.Simulation(plan, scheme, 0, 10.0 if traffic == "ftp" else None, *cells)
    for _ in sys.stdin:
        started = time.process_time()
        for _ in range({SLOTS}):
            running.step()
        bits = sum(counts["bits"] for counts in running._counts)
        print(time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, bits, flush=True)
"""


class Contender:
    def __init__(self, command: list[str], *arguments: str, station: Station | None = None) -> None:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen([*command, "-c", RUNNER, *arguments], stdin=pipe, stdout=pipe, text=True)
        self.station = station and psutil.Process(station.process.pid)
        self.slot_ms, self.peaks_mb, self.bits = [], [], 0

    def run_round(self) -> None:
        before = self.station_s()
        print(file=self.process.stdin, flush=True)
        seconds, peak_kb, self.bits = map(float, self.process.stdout.readline().split())
        self.slot_ms.append(1000 * (seconds + self.station_s() - before) / SLOTS)
        self.peaks_mb.append(peak_kb / 1024)

    def station_s(self) -> float:
        return sum(self.station.cpu_times()[:2]) if self.station else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_argument(parser)
    parser.add_argument("--codec", default="etype2")
    parser.add_argument("--traffic", default="full", choices=("full", "ftp"))
    args = parser.parse_args()
    setting = args.codec, args.traffic
    with tempfile.TemporaryDirectory() as folder, Station(Path(folder), log_level="error") as bs:
        racing = {
            "direct": Contender([sys.executable], *setting, "ideal"),
            "real uplink": Contender([sys.executable], *setting, "real"),
            "over HTTP": Contender([sys.executable], *setting, "ideal", bs.url, station=bs),
        }
        if args.release:
            racing["release"] = Contender(release_command(args.release), *setting, "ideal")
        for _ in range(WARM_UP_ROUNDS + ROUNDS):
            for contender in racing.values():
                contender.run_round()
        for contender in racing.values():
            contender.process.communicate()
    direct = racing["direct"]
    for name, contender in racing.items():
        times = contender.slot_ms[WARM_UP_ROUNDS:]
        ratio = statistics.median(ms / ours for ms, ours in zip(times, direct.slot_ms[WARM_UP_ROUNDS:], strict=True))
        print(
            f"{name}: {statistics.median(times):.0f} ms a slot, {ratio:.2f} times the direct link's. It delivers "
            f"{contender.bits / direct.bits:.3f} times as much, and its peak memory goes from "
            f"{contender.peaks_mb[WARM_UP_ROUNDS]:.0f} to {contender.peaks_mb[-1]:.0f} MB."
        )


if __name__ == "__main__":
    main()
