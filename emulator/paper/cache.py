"""The finished jobs in the `cache` folder of a run, for programs that read or add to them."""

from pathlib import Path

from common.types import Json
from emulator.paper import measure
from emulator.sweep.store import Store, code_fingerprint, pack_result, result_name, unpack_result

__all__ = ["JobCache", "code_fingerprint"]


class JobCache:
    """A file for each job, named by its settings and by the code that measures it: neither can go stale."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._store = Store(folder)

    def load(self, job: measure.Job) -> list[Json] | None:
        """None if the job has yet to run, or if its file is damaged."""
        packed = self._store.load(result_name(code_fingerprint(), job.settings()))
        return unpack_result(packed) if packed else None

    def store(self, job: measure.Job, records: list[Json]) -> None:
        self._store.save(result_name(code_fingerprint(), job.settings()), pack_result(records))
