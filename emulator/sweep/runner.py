"""Sharing tasks out, and keeping what they give."""

import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from common.codecs.registry import is_add_on
from common.codecs.shipping import Shipment, pickled
from common.core.errors import MlcfError, SettingsError
from common.core.messages import Message, setting
from common.core.notices import warn
from common.core.snapshots import SnapshotArray
from common.core.types import Progress, Step, no_progress
from emulator.output.outputs import require_writable
from emulator.sweep.cluster import Cluster
from emulator.sweep.store import Store, code_fingerprint, result_name, unpack_result
from emulator.sweep.task import Task, one_thread, reason_for

if TYPE_CHECKING:
    from emulator.sweep.worker import Worker

CACHE_FOLDER = "cache"
_MOST_IN_FLIGHT = 512
_MOST_NAMED = 5
_LONG_TASK_S = 20


class UnfinishedError(MlcfError):
    """Some tasks failed. The others ran to their end."""


class Runner:
    """Runs tasks in this process and in `jobs - 1` workers, or else on the Dask cluster at the address `cluster`.

    `jobs=None` is one for each core. This process starts on the tasks at once, and a worker takes one only when it is
    up, so a short run never waits for workers. With a `folder`, results are kept in it and are not computed twice,
    unless the run is to be `fresh`.
    """

    def __init__(
        self,
        *,
        jobs: int | None = 1,
        cluster: str | None = None,
        folder: Path | None = None,
        progress: Progress = no_progress,
        fresh: bool = False,
    ) -> None:
        if jobs is not None and (type(jobs) is not int or jobs < 1):
            raise SettingsError(f"jobs must be a whole number, 1 or more; got {jobs!r}")
        if folder:
            require_writable(folder, folder=True)
            require_writable(folder / CACHE_FOLDER, folder=True)
        self.progress, self.fresh = progress, fresh
        self.results: dict[Task, Any] = {}
        self.failures: dict[Task, str] = {}
        self.resumed: set[Task] = set()
        """The tasks whose results came from the folder."""
        self._jobs, self._address = jobs or _cores(), cluster
        self._store = Store(folder / CACHE_FOLDER) if folder else None
        self._cluster: Cluster | None = None
        self._workers: list[Worker] = []
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            if self._address:
                self._cluster = Cluster(self._address)
                exits.callback(self._cluster.stop)
                self.progress(Step("waiting for the cluster's workers", 0, 1))
                self._cluster.require_workers()
            exits.enter_context(one_thread())
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def share(self, data: SnapshotArray) -> Any:
        """What stands for `data` among tasks' arguments, so that it is not copied for each of them."""
        if self._cluster:
            return self._cluster.share(data)
        if self._jobs == 1:
            return data
        return _Mapped(data, Path(self._exits.enter_context(tempfile.TemporaryDirectory(prefix="mlcf-"))))

    def expect(self, tasks: int) -> None:
        """Start the workers for so many tasks now, so that they come up while this process prepares."""
        if not self._cluster:
            self._hire(min(self._jobs, tasks) - 1)

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """Every result, in order. If a task fails, the others still run before `UnfinishedError` is raised."""
        self.attempt(tasks)
        self.require(tasks)
        return [self.results[task] for task in tasks]

    def attempt(self, tasks: Sequence[Task], *, here: bool = False) -> None:
        """Put each task into `results` or `failures`. They start in order, and with `here` stay on this machine."""
        cluster = None if here else self._cluster
        jobs = self._jobs
        if (cluster or jobs > 1) and (stuck := _uncopyable(tasks)):
            reason = f"your {stuck} holds something that cannot be copied to another process, such as an open file"
            if cluster:
                raise SettingsError(f"{reason}: leave {setting('cluster')} out")
            warn(f"This runs as one job, since {reason}.")
            jobs = 1
        batch = _Batch(self, tasks, self._store, cluster.fingerprint if cluster else code_fingerprint())
        try:
            if cluster:
                for _ in range(min(len(batch.waiting), _MOST_IN_FLIGHT)):
                    _in_background(batch.work, cluster.perform)
            else:
                workers = self._hire(min(jobs, len(batch.waiting)) - 1)
                for worker in workers:
                    _in_background(_feed, worker, batch)
                batch.work(partial(self._perform, detailed=not workers))
            batch.wait()
        except BaseException:
            batch.abandon()
            for worker in self._workers:
                worker.stop()
            raise

    def require(self, tasks: Sequence[Task]) -> None:
        """Raise `UnfinishedError` if any of these tasks failed."""
        reasons = [f"{task.label}: {self.failures[task]}" for task in tasks if task in self.failures]
        if not reasons:
            return
        if len(tasks) == 1:
            raise UnfinishedError(self.failures[tasks[0]])
        kept = self._store and len(reasons) < len(tasks)
        resume = (
            f" The others are kept in {self._store.folder}, and will not run again." if self._store and kept else ""
        )
        listing = "\n  ".join(reasons[:_MOST_NAMED] + ["..."] * (len(reasons) > _MOST_NAMED))
        summary = f"{len(reasons)} of {len(tasks)} points failed.{resume}\n  {listing}"
        raise UnfinishedError(Message(summary, *self.failures.values()))

    def _hire(self, count: int) -> "list[Worker]":
        from emulator.sweep.worker import Worker  # not at the top, since a worker runs that module as its program

        self._workers = [worker for worker in self._workers if worker.alive]
        while len(self._workers) < count:
            self._workers.append(Worker())
            self._exits.callback(self._workers[-1].stop)
        return self._workers[: max(count, 0)]

    def _perform(self, task: Task, *, detailed: bool) -> bytes | str:
        """Beside workers, one task's steps would be a poor picture of the whole, so only a long task shows them."""
        shown_from = time.monotonic() + (0 if detailed else _LONG_TASK_S)

        def progress(step: Step) -> None:
            if time.monotonic() < shown_from:
                return
            is_named = not task.label or step.stage.startswith(task.label)
            self.progress(step if is_named else replace(step, stage=f"{task.label}: {step.stage}"))

        arguments = tuple(value.data if isinstance(value, _Mapped) else value for value in task.arguments)
        try:
            return replace(task, arguments=arguments).perform(progress)
        except BrokenPipeError:  # from showing progress
            raise
        except Exception as error:
            return reason_for(error)


class _Batch:
    """The tasks of one call, which several threads take from. Tasks with the same key are performed once.

    `fingerprint` is the `code_fingerprint` of the processes that perform them.
    """

    def __init__(self, runner: Runner, tasks: Sequence[Task], store: Store | None, fingerprint: str) -> None:
        self._runner, self._store = runner, store
        self._changed = threading.Condition()
        self._crash: BaseException | None = None
        alike: dict[str | int, list[Task]] = {}
        for task in tasks:
            causes = fingerprint, task.key, *task.files.values()
            alike.setdefault(id(task) if task.key is None or task.parts.functions else result_name(*causes), []).append(
                task
            )
        self.waiting: deque[tuple[str | int, list[Task]]] = deque()
        add_ons = {codec for codec in {task.codec for task in tasks} if codec and is_add_on(codec)}
        for name, twins in alike.items():
            may_resume = not (runner.fresh or twins[0].codec in add_ons)
            if may_resume and store and isinstance(name, str) and (packed := store.load(name)):
                runner.results.update({task: unpack_result(packed) for task in twins})
                runner.resumed.update(twins)
            else:
                self.waiting.append((name, twins))
        self._total, self._left = len(alike), len(self.waiting)

    def work(self, perform: Callable[[Task], bytes | str], able: Callable[[], bool] = lambda: True) -> None:
        try:
            while able() and (taken := self._take()):
                self._record(*taken, perform(taken[1][0]))
        except BaseException as error:  # such as a full disk: the caller must hear of it, whichever thread met it
            with self._changed:
                self._crash = self._crash or error
                self.waiting.clear()
                self._changed.notify_all()

    def wait(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._crash or not self._left)
        if self._crash:
            raise self._crash

    def abandon(self) -> None:
        """A task that is cut short from now on has not failed."""
        with self._changed:
            self.waiting.clear()
            self._left = 0

    def _take(self) -> tuple[str | int, list[Task]] | None:
        with self._changed:
            if not self.waiting:
                return None
            name, twins = self.waiting.popleft()
            if twins[0].label:
                self._runner.progress(Step(twins[0].label, self._total - self._left, self._total))
            return name, twins

    def _record(self, name: str | int, twins: list[Task], outcome: bytes | str) -> None:
        with self._changed:
            if not self._left:
                return
            if isinstance(outcome, str):
                self._runner.failures.update(dict.fromkeys(twins, outcome))
            else:
                self._runner.results.update({task: unpack_result(outcome) for task in twins})
                if self._store and isinstance(name, str):
                    self._store.save(name, outcome)
            self._left -= 1
            self._changed.notify_all()


class _Mapped:
    """Snapshots that reach workers as a file, which they map into memory and so hold only once between them."""

    def __init__(self, data: SnapshotArray, folder: Path) -> None:
        self.data, self._path, self._saving = data, folder / "shared.npy", threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        with self._saving:
            if not self._path.exists():
                np.save(self._path, self.data.values)
        return _map, (self._path, self.data.track_length, self.data.series_length)


def _uncopyable(tasks: Sequence[Task]) -> str | None:
    """The role of a user's code in `tasks` that cannot reach another process."""
    if any(Shipment(name).content() is None for name in {task.codec for task in tasks}):
        return "codec"
    functions = {id(part): (role, part) for task in tasks for role, part in task.parts.functions.items()}
    return next((role for role, part in functions.values() if pickled(part) is None), None)


def _map(path: Path, *lengths: int | None) -> SnapshotArray:
    return SnapshotArray(np.asarray(np.load(path, mmap_mode="c")), *lengths)


def _feed(worker: "Worker", batch: _Batch) -> None:
    if worker.wait_until_started():
        batch.work(worker.perform, lambda: worker.alive)


def _in_background(function: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()


def _cores() -> int:
    """Those that this process may use, which a container or a batch system can limit."""
    from joblib import cpu_count

    return int(cpu_count())
