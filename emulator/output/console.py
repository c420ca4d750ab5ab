"""The terminal: results on stdout, progress and notes on stderr. Users' text is never read as markup."""

import json
import logging
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table

from common.core import notices
from common.core.types import Complex, Progress, Step, no_progress


def note(message: str) -> None:
    """On stderr, unless notices are diverted."""
    (notices.note if notices.listeners.get() else _print_note)(message)


def warn(message: str) -> None:
    (notices.warn if notices.listeners.get() else _print_warning)(message)


def _print_warning(message: str) -> None:
    _print_note(f"warning: {message}")


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (_print_warning if record.levelno >= logging.WARNING else _print_note)(record.getMessage())


def print_notices() -> None:
    """From now on, the library's notes and warnings go to stderr."""
    notices.log.handlers, notices.log.propagate = [_Printer()], False
    notices.log.setLevel(logging.INFO)


def _print_note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_remarks(sentences: Iterable[str], *, as_json: bool) -> None:
    """What is said under a result. It stays out of JSON, and is shown before any slow saving starts."""
    for sentence in sentences:
        print(sentence, file=sys.stderr if as_json else sys.stdout)
    sys.stdout.flush()


def figure(value: float | None, digits: int = 2) -> str:
    return "n/a" if value is None else f"{value:.{digits}f}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], *, title: str | None = None) -> None:
    """The first column is set left and the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, header in enumerate(headers):
        table.add_column(header, justify="right" if column else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    if title:
        print(title)
    # Notebooks ask for colour and for HTML, but a table that goes into a repr or a file must be plain text.
    place: dict[str, Any] = {} if sys.stdout.isatty() else {"width": 200, "force_terminal": False}
    Console(markup=False, emoji=False, highlight=False, force_jupyter=False, **place).print(table)
    print()


@contextmanager
def progress_bar(*, always: bool = False) -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line for each stage and each quarter of a long one, with the time left.

    Where the console is `diverted` it shows nothing, unless `always` is set.
    """
    if notices.listeners.get() and not always:
        yield no_progress
        return
    if not sys.stderr.isatty():
        yield _LogProgress()
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    left, pace = TextColumn("{task.fields[left]}"), _Pace()
    with Bars(*columns, left, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        task = bars.add_task("starting", left="")
        yield lambda step: bars.update(
            task, description=step.stage, completed=step.done, total=step.total or None, left=pace.time_left(step)
        )


def counted(chunks: Iterable[Complex], stage: str, total: int, progress: Progress) -> Iterator[Complex]:
    """The same chunks, with a step of progress in snapshots after each."""
    done = 0
    for chunk in chunks:
        yield chunk
        done += len(chunk)
        progress(Step(stage, done, total))


class _Pace:
    """How fast the present stage goes. Its first step is left out, since that may compile kernels."""

    _WATCHED_S, _FEWEST_STEPS = 5, 10

    def __init__(self) -> None:
        self._first, self._since, self._done = Step("", 0, 0), 0.0, 0

    def time_left(self, step: Step) -> str:
        """Such as "about 2.5 hours left", or nothing while that is not known."""
        if step.stage != self._first.stage or not self._first.done or step.done < self._done:
            self._first, self._since = step, time.monotonic()
        self._done = step.done
        done, seconds = step.done - self._first.done, time.monotonic() - self._since
        if seconds < self._WATCHED_S or done < self._FEWEST_STEPS or step.done >= step.total:
            return ""
        left = seconds * (step.total - step.done) / done
        if left < 7200:
            return f"about {left:.0f} s left" if left < 120 else f"about {left / 60:.0f} minutes left"
        return f"about {left / 3600:,.1f} hours left"


class _LogProgress:
    _LONG = 200

    def __init__(self) -> None:
        self._shown: tuple[str, int, bool] | None = None
        self._pace = _Pace()

    def __call__(self, step: Step) -> None:
        long = step.total >= self._LONG
        left = self._pace.time_left(step) if long else ""
        position = (step.stage, 4 * step.done // step.total if long else 0, bool(left))
        if position != self._shown:
            self._shown = position
            counts = f"{step.stage}: {step.done}/{step.total}" if long else f"{step.stage} ..."
            _print_note(f"{counts}, {left}" if left else counts)
