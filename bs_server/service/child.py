"""Running one task of `bs_server.tasks` in a child process."""

import asyncio
import json
import sys
from contextlib import suppress

from bs_server import logs
from common.core.errors import MlcfError
from common.core.types import Json, Progress, Step, no_progress

_COMMAND = (sys.executable, "-P", "-m", "bs_server.tasks")
_PRINTED_BYTES = 8192


class TaskError(MlcfError):
    """The child refused its input, died or ran out of time."""


async def run_in_child(task: Json, *, timeout_s: float, progress: Progress = no_progress) -> Json:
    pipe = asyncio.subprocess.PIPE
    # -P keeps the working folder off the path. Its own session keeps Ctrl-C from reaching the child first.
    child = await asyncio.create_subprocess_exec(
        *_COMMAND, stdin=pipe, stdout=pipe, stderr=pipe, limit=2**22, start_new_session=True
    )
    assert child.stdin and child.stdout and child.stderr
    printed = bytearray()
    listener = asyncio.create_task(_keep_end(child.stderr, printed))
    try:
        async with asyncio.timeout(timeout_s):
            child.stdin.write(json.dumps(task).encode() + b"\n")
            while (line := await child.stdout.readline()).endswith(b"\n"):
                match json.loads(line):
                    case {"step": step}:
                        progress(Step(**step))
                    case {"result": dict(result)}:
                        return result
                    case {"error": message}:
                        raise TaskError(message)
            status = await child.wait()
        await asyncio.wait([listener], timeout=1)
        logs.fault("child process died", task=task["task"], child=child.pid, status=status)
        how = (
            f"was killed by signal {-status}, perhaps for lack of memory" if status < 0 else "crashed: see the BS's log"
        )
        raise TaskError(f"the process that did the work {how}")
    except TimeoutError:
        raise TaskError(f"the work took more than the limit of {timeout_s:g} s") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        child.stdin.close()
        await child.wait()
        listener.cancel()
        if printed:
            logs.warning("child process printed", task=task["task"], text=printed.decode(errors="replace"))


async def _keep_end(stream: asyncio.StreamReader, kept: bytearray) -> None:
    while piece := await stream.read(_PRINTED_BYTES):
        kept[:] = (kept + piece)[-_PRINTED_BYTES:]
