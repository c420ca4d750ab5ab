"""What a report costs a busy server: alone, with truth, and in a batch.

The floor is a bare ASGI application on the same uvicorn, plus the decoding. --release adds an earlier release.
"""

import argparse
import itertools
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil

from benchmarks.release import add_release_argument, release_station
from benchmarks.timing import drops, milliseconds, paper_model
from common import save_model
from common.core.packing import pack
from common.core.types import Json
from common.feedback.wire import channel_to_map
from emulator.output.console import print_table
from tests.servers import RedisServer, Station, free_port, until

_REPORTS, _BATCH = 2048, 128
_CELL = "/v1/cells/default"


def requests_for(kind: str, connections: int, report: Callable[[bool], Json]) -> list[list[bytes]]:
    """For each turn, what each connection sends."""

    def request(connection: int) -> bytes:
        if kind == "batch":
            ues = range(connection * _BATCH, (connection + 1) * _BATCH)
            path, body = "reports", pack({"reports": [{"ue": str(ue), "report": report(False)} for ue in ues]})
        else:
            path, body = f"ues/{connection}/reports", pack(report(kind == "with truth"))
        head = f"POST {_CELL}/{path} HTTP/1.1\r\nHost: localhost\r\nAccept: application/msgpack\r\n"
        return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body

    turns = _REPORTS // connections // (_BATCH if kind == "batch" else 1)
    return [[request(connection) for connection in range(connections)] for _ in range(turns)]


def measure(pid: int, port: int, turns: list[list[bytes]]) -> tuple[float, float]:
    """The server's CPU time and the wall-clock time for a report, in ms. Raw sockets keep this process quick."""
    process = psutil.Process(pid)
    with ExitStack() as stack:
        links = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in turns[0]]
        readers = [stack.enter_context(link.makefile("rb")) for link in links]
        cpu, wall = sum(process.cpu_times()[:2]), time.perf_counter()
        for turn in [*turns, None]:
            for place, (link, reader) in enumerate(zip(links, readers, strict=True)):
                if turn is not turns[0]:
                    status, *headers = iter(reader.readline, b"\r\n")
                    body = reader.read(next(int(line[15:]) for line in headers if line.startswith(b"content-length:")))
                    if b" 200 " not in status or any(word in body for word in (b"detail", b"stale", b"duplicate")):
                        raise RuntimeError(status + body)
                if turn:
                    link.sendall(turn[place])
        return 1000 * (sum(process.cpu_times()[:2]) - cpu) / _REPORTS, 1000 * (time.perf_counter() - wall) / _REPORTS


def start_bare(stack: ExitStack, app: str, model_file: Path) -> tuple[int, int]:
    port = free_port()
    options = ["--no-access-log", "--no-proxy-headers", "--no-server-header", "--lifespan=off", "--log-level=warning"]
    command = [sys.executable, "-m", "uvicorn", f"benchmarks.bare_app:{app}", f"--port={port}", *options]
    server = stack.enter_context(subprocess.Popen(command, env=os.environ | {"MODEL_FILE": str(model_file)}))
    stack.callback(server.kill)
    until(lambda: httpx.get(f"http://127.0.0.1:{port}", trust_env=False))
    return server.pid, port


def main() -> None:
    add_release_argument(parser := argparse.ArgumentParser(description=__doc__))
    parser.add_argument("--redis", action="store_true", help="also measure on Redis")
    parser.add_argument("--connections", type=int, default=16, choices=[1, 2, 4, 8, 16, 32, 64], help="default 16")
    parser.add_argument("--rounds", type=int, default=7)
    args = parser.parse_args()
    model, channels, slots = paper_model(), drops(200, 1), itertools.count()
    pool = [model.encode(channel) for channel in channels]

    def report(with_truth: bool) -> Json:
        place = (slot := next(slots)) % len(pool)
        return (
            pool[place].to_map() | {"slot": slot} | ({"truth": channel_to_map(channels[place])} if with_truth else {})
        )

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        save_model(model, folder / "model")
        cases = {(f"bare, {app}", "report"): start_bare(stack, app, folder / "model") for app in ("empty", "decoding")}
        stations = {"SQLite": Station(folder / "ours", log_level="warning")}
        if args.redis:
            stations["Redis"] = Station(folder, redis=stack.enter_context(RedisServer(folder)).url, log_level="warning")
        if args.release:
            stations["release"] = release_station(args.release, folder / "release", log_level="warning")
        for name, station in stations.items():
            stack.enter_context(station).deploy(model, ues=range(2 * _BATCH))
            cases |= {(name, kind): (station.process.pid, station.port) for kind in ("report", "with truth", "batch")}
        taken: dict[tuple[str, str], list[tuple[float, float]]] = {case: [] for case in cases}
        decodes = []
        for _ in range(args.rounds):
            decodes.append(milliseconds({"decode": (model.decode, pool)}, 3)["decode"])
            for (name, kind), server in cases.items():
                turns = requests_for(kind, 2 if kind == "batch" else args.connections, report)
                taken[name, kind].append(measure(*server, turns))
    cpu, wall = ({case: statistics.median(each[n] for each in taken[case]) for case in cases} for n in (0, 1))
    floor = cpu["bare, empty", "report"] + (decode := statistics.median(decodes))
    print(f"The floor is {floor:.3f} ms: the empty application, and {decode:.3f} ms to decode in a loop.")
    rows = [(*case, f"{cpu[case]:.3f}", f"{cpu[case] / floor:.2f}", f"{1000 / wall[case]:.0f}") for case in cases]
    print_table(("Server", "Request", "CPU a report (ms)", "Times the floor", "Reports a second"), rows)
    if args.release:
        ours, theirs = (cpu[name, "with truth"] - cpu[name, "report"] for name in ("SQLite", "release"))
        print(f"Truth adds {ours:.3f} ms, against the release's {theirs:.3f} ms: {theirs / ours:.1f} times as fast.")


if __name__ == "__main__":
    main()
