"""What library code has to say beside its results. It goes to the logger `mlcf`, or to whoever has `diverted` it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]
log = logging.getLogger("mlcf")
listeners: ContextVar[tuple[Listener | None, Listener | None] | None] = ContextVar("listeners", default=None)


@contextmanager
def diverted(on_warning: Listener | None = None, on_note: Listener | None = None) -> Iterator[None]:
    """Within this thread, warnings and notes go to these functions or nowhere, and no progress is shown."""
    token = listeners.set((on_warning, on_note))
    try:
        yield
    finally:
        listeners.reset(token)


def note(message: str) -> None:
    _, listener = listeners.get() or (None, log.info)
    if listener:
        listener(message)


def warn(message: str) -> None:
    listener, _ = listeners.get() or (log.warning, None)
    if listener:
        listener(message)
