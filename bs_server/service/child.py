"""Running one task of `bs_server.tasks` in a child process."""

import asyncio
import json
import sys
from contextlib import suppress

from common.errors import MlcfError
from common.types import Json, Progress, Step, no_progress


class TaskError(MlcfError):
    """The child refused its input, died or ran out of time."""


async def run_in_child(task: Json, *, timeout_s: float, progress: Progress = no_progress) -> Json:
    pipe = asyncio.subprocess.PIPE
    # -P keeps the working folder off the path. Its own session keeps Ctrl-C from reaching the child first.
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", "bs_server.tasks", stdin=pipe, stdout=pipe, limit=2**22, start_new_session=True
    )
    assert child.stdin and child.stdout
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
