"""A scenario's slot over the direct link, against a release that runs it over HTTP, and the memory of a long run.

32 UEs at 3 km/h report with `pca` every 5 slots, 4 slots late. Only the slots are timed, by the wall clock, since the
release works in two processes.
"""

import argparse
import statistics
import subprocess
import sys
import tracemalloc

from benchmarks.release import add_release_argument, release_command
from emulator.scenario import Scenario, run_scenario
from emulator.scenario.runner import train_for

SETTINGS = {
    "channel": {"speed_kmh": 3},
    "training": {"codec": "pca"},
    "feedback": {"period": 5, "delay": 4},
    "ues": [{"count": 32}],
}
TIMED = f"""
import statistics, time
from emulator.scenario import Scenario, run_scenario
ends = []
def tick(step):
    if step.stage == "slots" and step.done > 20:
        ends.append(time.perf_counter())
result = run_scenario(Scenario.model_validate({SETTINGS!r} | {{"slots": 220}}), progress=tick)
print(1000 * (ends[-1] - ends[0]) / (len(ends) - 1), result["achieved"])
"""


def time_slots(python: list[str]) -> tuple[float, float]:
    printed = subprocess.run([*python, "-c", TIMED], capture_output=True, text=True, check=True).stdout
    milliseconds, achieved = map(float, printed.split())
    return milliseconds, achieved


def bytes_per_slot(short: int = 200, long: int = 1200) -> float:
    model, peaks = train_for(Scenario.model_validate(SETTINGS)), []
    for slots in (1, short, long):  # the first loads the kernels
        tracemalloc.start()
        run_scenario(Scenario.model_validate(SETTINGS | {"slots": slots}), model=model)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return (peaks[2] - peaks[1]) / (long - short)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_argument(parser)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    rivals = {"direct link": [sys.executable]} | ({"release": release_command(args.release)} if args.release else {})
    rounds = [{name: time_slots(python) for name, python in rivals.items()} for _ in range(args.rounds)]
    medians = {name: statistics.median(each[name][0] for each in rounds) for name in rivals}
    for name, taken in medians.items():
        print(f"{name}: {taken:.2f} ms a slot, {rounds[0][name][1]:.6f} bit/s/Hz")
    if args.release:
        print(f"The direct link is {medians['release'] / medians['direct link']:.1f} times as fast.")
    print(f"Peak memory grows by {bytes_per_slot():.0f} bytes a slot, which is a row of the timeline.")


if __name__ == "__main__":
    main()
