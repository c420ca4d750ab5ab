"""Finished jobs on disk, so that an interrupted run resumes."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

import common
from common.files import write_atomically
from common.types import Json
from emulator.paper import complexity, measure


class JobCache:
    """A file for each job, named by its settings and by the code that measures it: neither can go stale."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder

    def load(self, job: measure.Job) -> list[Json] | None:
        """None if the job has yet to run, or if its file is damaged."""
        try:
            stored = json.loads(self._path(job).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        match stored:
            case {"records": list(records)}:
                return records
        return None

    def store(self, job: measure.Job, records: list[Json]) -> None:
        with write_atomically(self._path(job)) as file:
            file.write(json.dumps({"settings": job.settings(), "records": records}, allow_nan=False).encode())

    def _path(self, job: measure.Job) -> Path:
        key = json.dumps([code_fingerprint(), job.settings()], sort_keys=True)
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


@cache
def code_fingerprint() -> str:
    """Of the measuring code alone, so that a change to a plot or a rule keeps the finished jobs."""
    sources = [*sorted(Path(common.__file__).parent.rglob("*.py")), Path(measure.__file__), Path(complexity.__file__)]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    digest.update(" ".join(map(version, ("numpy", "scipy", "scikit-learn"))).encode())
    return digest.hexdigest()[:16]
