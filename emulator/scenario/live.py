"""A link at the pace of the wall clock, for people to watch."""

import itertools
import time
from collections.abc import Iterator

from common.core.errors import DataError, LinkError, SettingsError
from common.core.notices import warn
from emulator.scenario.link import HttpLink


def paced(start: int, stop: int | None, interval_s: float) -> Iterator[int]:
    """Slot numbers, no closer in time than `interval_s`."""
    for slot in itertools.count(start) if stop is None else range(start, stop):
        due = time.monotonic() + interval_s
        yield slot
        time.sleep(max(0, due - time.monotonic()))


def keep_running(link: HttpLink, start: int, interval_s: float = 0.1) -> None:
    """Until interrupted. A watcher may activate a model that does not fit these UEs, or detach them."""
    said = None
    for slot in paced(start, None, interval_s):
        complaint = None
        try:
            link.step(slot)
        except (DataError, SettingsError) as error:
            complaint = str(error)
        except LinkError as error:
            if error.status != 404:
                raise
            complaint = "a UE was detached, so the link has stopped; the base station keeps running for other UEs"
        if complaint and complaint != said:
            warn(complaint)
        said = complaint
