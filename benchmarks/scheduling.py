"""One scheduled precoding over a large cell, each time after a new report from every UE."""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.release import add_release_argument, release_station
from benchmarks.timing import drops, paper_model
from common.core.packing import pack
from common.core.types import Json
from emulator.output.console import print_table
from tests.servers import RedisServer, Station

_ROUNDS = 5


def report_all(station: Station, cell: str, reports: list[Json], slot: int) -> None:
    items = [{"ue": str(ue), "report": report | {"slot": slot}} for ue, report in enumerate(reports)]
    for start in range(0, len(items), 512):
        answer = station.ok("POST", f"/v1/cells/{cell}/reports", content=pack({"reports": items[start : start + 512]}))
        if answer["refused"]:
            raise RuntimeError(answer)


def precode(station: Station, cell: str) -> tuple[float, str]:
    """The milliseconds, and who was served."""
    start = time.perf_counter()
    answer = station.http.post(f"/v1/cells/{cell}/precode", json={"schedule": {}})
    served = " ".join(ue["ue"] for ue in answer.json()["ues"]) if answer.is_success else f"HTTP {answer.status_code}"
    return 1000 * (time.perf_counter() - start), served


def main() -> None:
    add_release_argument(parser := argparse.ArgumentParser(description=__doc__))
    parser.add_argument("--redis", action="store_true", help="also measure on Redis")
    args = parser.parse_args()
    model, rows = paper_model(), []
    pool = [model.encode(channel).to_map() for channel in drops(4096, 1, azimuth_spread_deg=60)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # Each name has the station that takes the reports, and the one that is asked to precode.
        ours, other = (stack.enter_context(Station(folder / "ours", log_level="warning")) for _ in range(2))
        pairs = {"SQLite": (ours, ours), "SQLite, another worker": (ours, other)}
        if args.redis:
            url = stack.enter_context(RedisServer(folder)).url
            pairs["Redis"] = (stack.enter_context(Station(folder, redis=url, log_level="warning")),) * 2
        if args.release:
            pairs["release"] = (stack.enter_context(release_station(args.release, folder / "release")),) * 2
        for count in 1000, 4096:
            cells = {name: f"{count}-{number}" for number, name in enumerate(pairs)}
            results: dict[str, list[tuple[float, str]]] = {name: [] for name in pairs}
            for name, (taker, _) in pairs.items():
                taker.deploy(model, cells[name], range(count))
            for slot in range(_ROUNDS):
                for name, (taker, asked) in pairs.items():
                    report_all(taker, cells[name], pool[:count], slot)
                    results[name].append(precode(asked, cells[name]))
            for name, taken in results.items():
                rows.append((count, name, f"{statistics.median(ms for ms, _ in taken):.0f}", taken[-1][1]))
    print_table(("UEs", "Server", "ms", "Served last"), rows)


if __name__ == "__main__":
    main()
