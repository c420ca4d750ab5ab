"""Tasks that workers can import, and a real Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

from common import SettingsError
from tests.helpers import ROOT


def meet(folder, array, progress):
    """Returns only once two processes are in it, which shows that they run at the same time."""
    print("chatter")
    (folder / str(os.getpid())).touch()
    deadline = time.monotonic() + 120
    while len(list(folder.iterdir())) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return {"pid": os.getpid(), "sum": float(array[:].sum())}


def die_in_a_worker(folder, caller, progress):
    import numpy as np

    meet(folder, np.zeros(1), progress)
    if os.getpid() != caller:
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def end_the_holder(folder, array, progress):
    """The first worker to get here is ended. Until then it is the only one that has used the shared `array`."""
    with suppress(FileExistsError), (folder / "ended").open("x"):
        os.kill(os.getpid(), signal.SIGKILL)
    return float(array[:].sum())


def hang(folder, progress):
    (folder / str(os.getpid())).touch()
    time.sleep(120)


def square(number, log, progress):
    log.append(number)
    if number < 0:
        raise SettingsError("no negative numbers")
    return number**2


@contextmanager
def dask_cluster(folder):
    """A scheduler and two workers, each a process of its own. Gives the address."""
    from distributed import Client

    from tests.servers import until

    file = folder / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = ["distributed.cli.dask_scheduler", "--port", "0", *shared]
    worker = ["distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *shared]
    with ExitStack() as stack:
        for command in scheduler, worker, worker:
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            process = subprocess.Popen([sys.executable, "-m", *command], cwd=folder, env=environment)
            stack.enter_context(process)
            stack.callback(process.kill)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), 120)
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address
