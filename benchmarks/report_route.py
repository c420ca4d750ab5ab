"""The server's CPU time for a report, against an empty FastAPI route with the same body plus a bare decode."""

import itertools
import socket
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import httpx
import psutil
from fastapi import FastAPI, Request, Response

from benchmarks.timing import drops, milliseconds, paper_model
from common import Report
from tests.servers import RedisServer, Station, free_port, until

_CONNECTIONS, _TURNS, _ROUNDS = 16, 200, 7

empty = FastAPI()


@empty.post("/v1/cells/{cell}/ues/{ue}/reports")
async def take(request: Request, cell: str, ue: str) -> Response:
    await request.body()
    return Response(status_code=200)


def cpu_ms(process: psutil.Process, port: int, reports: Iterator[Report]) -> float:
    """Raw sockets, each with one request in flight, keep the server busy with little work for this process."""
    with ExitStack() as stack:
        links = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(_CONNECTIONS)]
        readers = [stack.enter_context(link.makefile("rb")) for link in links]
        before = sum(process.cpu_times()[:2])
        for _ in range(_TURNS):
            for ue, link in enumerate(links):
                body = next(reports).to_bytes()
                head = f"POST /v1/cells/default/ues/{ue}/reports HTTP/1.1\r\nHost: localhost\r\n"
                link.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
            for reader in readers:
                status, *headers = iter(reader.readline, b"\r\n")
                if b" 200 " not in status:
                    raise RuntimeError(status)
                reader.read(next(int(line[15:]) for line in headers if line.startswith(b"content-length:")))
        return 1000 * (sum(process.cpu_times()[:2]) - before) / (_TURNS * _CONNECTIONS)


def main() -> None:
    model, port = paper_model(), free_port()
    pool = [model.encode(channel) for channel in drops(200, 1)]
    reports = (replace(report, slot=slot) for slot, report in enumerate(itertools.cycle(pool)))
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        options = ["--port", str(port), "--no-access-log", "--log-level", "warning", "--no-proxy-headers"]
        bare = stack.enter_context(
            subprocess.Popen([sys.executable, "-m", "uvicorn", "benchmarks.report_route:empty", *options])
        )
        stack.callback(bare.kill)
        until(lambda: httpx.get(f"http://127.0.0.1:{port}/docs", trust_env=False))
        servers = {"empty route": (psutil.Process(bare.pid), port)}
        stores = {"SQLite": {}} | (
            {"Redis": {"redis": stack.enter_context(RedisServer(folder)).url}} if "--redis" in sys.argv else {}
        )
        for name, settings in stores.items():
            station = stack.enter_context(Station(folder, **settings))
            station.deploy(model, ues=range(_CONNECTIONS))
            servers[name] = psutil.Process(station.process.pid), station.port
        rounds = [
            {name: cpu_ms(*server, reports) for name, server in servers.items()}
            | milliseconds({"bare decode": (model.decode, pool)}, 3)
            for _ in range(_ROUNDS)
        ]
    ms = {name: statistics.median(taken[name] for taken in rounds) for name in rounds[0]}
    floor = ms["empty route"] + ms["bare decode"]
    print(f"empty route {ms['empty route']:.3f} ms + bare decode {ms['bare decode']:.3f} ms = {floor:.3f} ms")
    for name in stores:
        print(f"a report on {name}: {ms[name]:.3f} ms, {ms[name] / floor:.2f} times that")


if __name__ == "__main__":
    main()
