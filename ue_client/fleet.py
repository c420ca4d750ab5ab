"""Several UEs in one process."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from typing import Self

from common.core.errors import LinkError
from common.core.system import raise_file_limit
from ue_client.connection import DEFAULT_BACKOFF, Backoff
from ue_client.ue import UE

_WITHDRAWING_S = 2


class Fleet:
    """`with Fleet(...) as fleet` attaches every UE, each with its own connection and event stream."""

    def __init__(
        self,
        url: str,
        names: Iterable[str],
        *,
        cell: str = "default",
        token: str | None = None,
        backoff: Backoff = DEFAULT_BACKOFF,
    ) -> None:
        self.ues = [UE(url, name, cell=cell, token=token, backoff=backoff) for name in names]
        self._attached = ExitStack()

    def wait_for_model(self, *, revision: int = 0, timeout_s: float | None = 60) -> None:
        for ue in self.ues:
            ue.wait_for_model(revision=revision, timeout_s=timeout_s)

    def withdraw(self) -> None:
        """After a failure, leave the cell as it was found, as far as the base station can be reached."""
        if any(ue.displaced for ue in self.ues):  # the names now belong to other UEs
            return
        with suppress(LinkError):
            for ue in self.ues:
                if ue.is_new:
                    ue.detach(patience_s=_WITHDRAWING_S)

    def __iter__(self) -> Iterator[UE]:
        return iter(self.ues)

    def __enter__(self) -> Self:
        raise_file_limit()
        with ExitStack() as stack:
            for ue in self.ues:
                stack.callback(ue.close)
            try:
                for ue in self.ues:
                    ue.attach()
            except BaseException:
                self.withdraw()
                raise
            self._attached = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._attached.close()
