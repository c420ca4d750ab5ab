"""One piece of work, and how it is carried out wherever it lands."""

import os
import traceback
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from threadpoolctl import ThreadpoolController

from common.core.errors import DataError, MlcfError, SettingsError, message_of
from common.core.messages import Message, setting
from common.core.notices import diverted
from common.core.types import Json, Progress, no_progress
from common.feedback.parts import OUR_PARTS, Parts
from emulator.sweep.store import code_fingerprint, file_digest, pack_result, source_digest

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True, eq=False)
class Task:
    """The call `function(*arguments, progress=...)`, which gives plain data: dicts, lists, numbers, text and bytes."""

    label: str
    function: Callable[..., Any]
    """It must be importable by its name, so that another process finds it."""
    arguments: tuple[Any, ...] = ()
    key: Json | None = None
    """All that the result depends on, but for the code and `files`. Without a key the result is not kept."""
    files: Mapping[Path, str] = field(default_factory=dict)
    """The absolute path and the `file_digest` of each file that the call reads."""
    codec: str | None = None
    """The one that the call runs. The result of an add-on is never taken from an earlier run."""
    parts: Parts = OUR_PARTS
    """Those that the call runs. If some are a user's functions, no key tells what they do, and nothing is kept."""

    def perform(self, progress: Progress = no_progress) -> bytes:
        """The packed result. Packing it here too makes it the same as one from a worker or from the disk."""
        self._require_same_files()
        with diverted():  # what there is to say about the inputs was said when they were checked
            result = self.function(*self.arguments, progress=progress)
        self._require_same_files()
        return pack_result(result)

    def _require_same_files(self) -> None:
        for path, digest in self.files.items():
            if not path.exists() or file_digest(path) != digest:
                raise DataError(f"{path} has changed since the run began, or this worker does not see the same file")


def perform_for(source: str, task: Task, fingerprint: str | None = None) -> bytes | str:
    """A worker's part: the packed result, or why there is none.

    `source` is the caller's `source_digest`, and `fingerprint` the `code_fingerprint` that the result is kept under.
    """
    try:
        if source != source_digest():
            raise SettingsError("the worker runs another version of mlcf-link: install the same one, and restart both")
        if fingerprint not in (None, code_fingerprint()):
            raise SettingsError("the worker has other libraries or add-ons than the run began with: run it again")
        one_thread()  # for good, since other threads of this worker may be in a task of their own
        return task.perform()
    except Exception as error:
        return reason_for(error)


def reason_for(error: Exception) -> str:
    """What the user is told. An error that we did not foresee also says where it arose."""
    if isinstance(error, MlcfError | OSError):
        return message_of(error)
    if isinstance(error, MemoryError):
        return Message(f"out of memory: use fewer {setting('jobs')}, snapshots or samples")
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"it failed with {error!r:.300} at {place.filename}:{place.lineno}"


def one_thread() -> AbstractContextManager[object]:
    """Hold linear algebra to one thread. Sums then round alike however many cores there are."""
    if all(os.environ.get(variable) == "1" for variable in THREAD_VARIABLES):
        return nullcontext()
    return cast(AbstractContextManager[object], _thread_pools().limit(limits=1))


@cache
def _thread_pools() -> Any:
    import_module("sklearn")  # only libraries that are loaded can be limited, and this loads them all
    return ThreadpoolController()
