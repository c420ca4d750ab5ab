"""Many shutdowns on Redis, each at a random moment and with a stream open. It exits with 1 unless all of them end."""

import argparse
import random
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.forked import ForkedStation
from tests.servers import RedisServer

_PATIENCE_S = 20
_AT_ONCE = 4


def shut_down(folder: Path, url: str) -> float | None:
    """The seconds from SIGTERM to a clean exit, or None if there was none."""
    with ForkedStation(folder, redis=url) as bs, bs.http.stream("GET", "/v1/cells/default/events"):
        time.sleep(random.uniform(0, 0.3))
        start = time.monotonic()
        bs.process.terminate()
        bs.process.join(_PATIENCE_S)
        return time.monotonic() - start if bs.process.exitcode == 0 else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    count = parser.parse_args().count
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as redis, ThreadPoolExecutor(_AT_ONCE) as pool:
        ended = [seconds for seconds in pool.map(shut_down, [Path(folder)] * count, [redis.url] * count) if seconds]
    print(f"{len(ended)} of {count} shutdowns ended, the slowest after {max(ended, default=0):.2f} s")
    sys.exit(len(ended) < count)


if __name__ == "__main__":
    main()
