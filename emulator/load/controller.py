"""Setting a load test up, running its generators, and checking their counts against the BS's own."""

import json
import re
import resource
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass

import numpy as np

from common.channel import ChannelConfig, draw_drops
from common.channel.config import SECTOR_DEG
from common.codecs import FeedbackRate
from common.core.errors import LinkError, SettingsError
from common.core.packing import pack
from common.core.system import raise_file_limit
from common.core.types import Complex, Json, Progress, Step
from common.feedback.model import ModelEncoder
from common.feedback.wire import channel_to_map
from emulator.load.plan import LoadPlan
from emulator.load.verdict import summarize
from emulator.station.control import Operator
from ue_client.connection import Backoff, cell_path

GENERATOR = [sys.executable, "-P", "-m", "emulator.load.generator"]
_POOL = 64


@dataclass(frozen=True)
class LoadTest:
    ues: int
    rate: float
    duration_s: float
    precode_every_s: float = 1.0
    processes: int = 1
    remote_workers: int = 0
    master_host: str = "127.0.0.1"
    master_port: int = 0
    seed: int = 0
    measure_station: bool = False
    """Only a BS of one process tells its own CPU time and memory."""
    cells: int = 1
    gateway: int = 0
    truth_share: float = 0.0
    schedule: bool = False


def run_load_test(
    operator: Operator, test: LoadTest, models: Sequence[Json], rate: FeedbackRate, progress: Progress
) -> Json:
    """In cells of its own, which are removed afterwards. With two models, the second takes over half-way."""
    raise_file_limit()
    _require_enough_files(test)
    cell = f"load-{secrets.token_hex(4)}"
    channels = {model["id"]: _draw_pool(model, test.seed) for model in models}
    pools = {model_id: _encode_pool(operator, model_id, pool, rate) for model_id, pool in channels.items()}
    truths = {model_id: list(map(channel_to_map, pool)) for model_id, pool in channels.items() if test.truth_share}
    swap = {"model": models[1]["id"], **rate.as_dict()} if len(pools) > 1 else None
    work = test.cells, test.gateway, truths, test.truth_share, test.schedule
    plan = LoadPlan(operator.url, cell, test.ues, test.rate, test.duration_s, test.precode_every_s, pools, swap, *work)
    try:
        for cell in plan.cell_names:
            operator.activate(cell, models[0]["id"], rate)
        progress(Step("attaching the UEs", 0, 1))
        with _generators(plan, test) as messages:
            _next(messages, "started")
            before = _usage(operator) if test.measure_station else None
            started, memory = time.monotonic(), 0.0
            while (elapsed := time.monotonic() - started) < test.duration_s:
                progress(Step("reporting", int(elapsed), int(test.duration_s)))
                time.sleep(min(1, test.duration_s - elapsed))
                with suppress(LinkError):
                    memory = max(memory, _usage(operator)[1]) if before else 0
            counts = _next(messages, "result")
            station = (
                {"cpu_s": _usage(operator)[0] - before[0], "memory_mb": memory / 1e6} if before and memory else None
            )
        stored = {ue["ue"]: ue["reports"] for cell in plan.cell_names for ue in operator.ues(cell)}
        return summarize(plan, counts, stored, station)
    finally:
        operator.backoff = Backoff(patience_s=2)
        with suppress(LinkError):
            for cell in plan.cell_names:
                operator.detach_all(cell)
                operator.call("DELETE", cell_path(cell))


def _require_enough_files(test: LoadTest) -> None:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    sockets = (1 if test.gateway else 2) * test.ues // (test.processes + test.remote_workers)
    if 0 < limit < sockets + 64:
        raise SettingsError(
            f"a generator would need {sockets} sockets, but may open only {limit} files: raise --processes or "
            "`ulimit -n`, or halve the need with --gateway"
        )


def _draw_pool(model: Json, seed: int) -> Complex:
    rx, subcarriers, tx = model["training"].get("shape") or (1, model["subcarriers"], model["tx"] or 32)
    config = ChannelConfig(rx=rx, subcarriers=subcarriers, antennas=tx, azimuth_spread_deg=SECTOR_DEG)
    return draw_drops(config, _POOL, np.random.default_rng(seed))


def _encode_pool(operator: Operator, model_id: str, channels: Complex, rate: FeedbackRate) -> list[Json]:
    encoder = ModelEncoder(model_id, operator.request("GET", f"/v1/models/{model_id}/encoder").content)
    return [encoder.encode(channel, rate).to_map() for channel in channels]


@contextmanager
def _generators(plan: LoadPlan, test: LoadTest) -> Iterator[Iterator[str]]:
    """The master's output, line by line."""
    local = test.processes if test.processes > 1 or test.remote_workers else 0
    address = [test.master_host, str(test.master_port or _free_port())]
    with ExitStack() as stack:

        def start(*arguments: str, pipe: int = subprocess.DEVNULL) -> subprocess.Popen[bytes]:
            process = subprocess.Popen([*GENERATOR, *arguments], stdin=pipe, stdout=pipe, start_new_session=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        master = start("master", *address, str(local + test.remote_workers), pipe=subprocess.PIPE)
        assert master.stdin and master.stdout
        master.stdin.write(pack(asdict(plan)))
        master.stdin.close()
        for _ in range(local):
            start("worker", address[0].replace("0.0.0.0", "127.0.0.1"), address[1])
        yield map(bytes.decode, master.stdout)
        with suppress(subprocess.TimeoutExpired):
            master.wait(10)  # it is telling its workers to leave


def _next(messages: Iterator[str], kind: str) -> Json:
    message = json.loads(next(messages, "{}"))
    if kind not in message:
        raise LinkError(f"the load test stopped: {message.get('error', 'its generator died, see the message above')}")
    content: Json = message[kind]
    return content


def _usage(operator: Operator) -> tuple[float, float]:
    """CPU seconds and resident bytes, or zeros on a system where the BS cannot tell them."""
    text = operator.request("GET", "/metrics").text
    cpu, memory = (
        re.search(rf"^process_{name} (\S+)", text, re.M) for name in ("cpu_seconds_total", "resident_memory_bytes")
    )
    return (float(cpu[1]), float(memory[1])) if cpu and memory else (0, 0)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
