"""Base stations that start in a fraction of a second, as forks of a process that has loaded everything."""

import multiprocessing
import signal
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Self

from bs_server import Settings, serve
from tests.servers import Station, channels, small_model, until

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__])

MODELS = [small_model(seed) for seed in range(2)]
CHANNEL = channels(1)[0]
REPORT = MODELS[0].encode(CHANNEL)
MODELS[0].decode(REPORT).score(CHANNEL)


def _serve(settings: dict[str, object]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # as `mlcf serve` does
    with redirect_stdout(None):
        serve(Settings(**settings))


class ForkedStation(Station):
    def __init__(self, folder: Path, **settings: object) -> None:
        super().__init__(folder, log_level="warning", **settings)

    def start(self) -> Self:
        self.process = _FORKS.Process(target=_serve, args=(self.settings,))
        self.process.start()
        until(lambda: self.http.get("/health/ready").is_success)
        return self

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.join()
            self.process.close()
            self.process = None

    def __exit__(self, *_: object) -> None:
        self.kill()
        self.http.close()
