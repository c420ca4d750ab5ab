"""The contract of a store. Whatever a call has returned from survives the death of the process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Literal, NamedTuple

from bs_server.errors import ConflictError

FORMAT_VERSION = 1
DEPARTURES = "departures"
"""The kind whose revision changes whenever a UE of any cell is detached."""

StoringOutcome = Literal["stored", "duplicate", "stale", "unattached"]


class LimitError(ConflictError):
    """The store already holds as many of these as the caller allows."""


class Latest(NamedTuple):
    """A UE's latest report. The payload is kept and not the reconstruction, which is a hundred times larger."""

    ue: str
    slot: int
    summary: bytes
    report: bytes
    truth: bytes = b""


class UeRow(NamedTuple):
    """An attached UE. Until it reports, `slot` is -1 and `summary` is empty."""

    ue: str
    slot: int
    reports: int
    summary: bytes


class Store(ABC):
    """Small documents by kind and key, large blobs by key, and each cell's UEs.

    Every call may raise `UnavailableError` or `StorageFullError`.
    """

    scratch_root: Path
    """A local folder for files on their way in or out."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def check(self) -> None:
        """Raise unless the store would take a write now and keep it. This changes nothing."""

    @abstractmethod
    async def get(self, kind: str, key: str) -> bytes | None: ...

    @abstractmethod
    async def documents(self, kind: str) -> dict[str, bytes]: ...

    @abstractmethod
    async def swap(
        self, kind: str, key: str, old: bytes | None, new: bytes | None, *, limit: int | None = None
    ) -> bool:
        """Replace `old` by `new` if `old` is still there; None is no document. `limit` bounds the kind's count."""

    @abstractmethod
    async def revision(self, kind: str) -> int:
        """A number that changes with every swap in `kind`."""

    @abstractmethod
    async def put_blob(self, key: str, source: Path) -> None:
        """Take in a file from under `scratch_root`, whole or not at all. The file may be gone afterwards."""

    @abstractmethod
    def blob(self, key: str) -> AbstractAsyncContextManager[Path]:
        """A local file with the blob's content. Raises `NotFoundError`."""

    @abstractmethod
    async def delete_blob(self, key: str) -> None: ...

    @abstractmethod
    async def attach(self, cell: str, ue: str, *, limit: int) -> UeRow:
        """Attaching again changes nothing."""

    @abstractmethod
    async def detach_many(self, cell: str, ues: Mapping[str, int | None]) -> list[str]:
        """Give those that were detached. A UE that is given with a slot stays if it has reported since."""

    async def detach(self, cell: str, ue: str) -> bool:
        return bool(await self.detach_many(cell, {ue: None}))

    @abstractmethod
    async def ues(self, cell: str) -> list[UeRow]:
        """In order of name."""

    @abstractmethod
    async def ue(self, cell: str, ue: str) -> UeRow | None: ...

    @abstractmethod
    async def put_reports(self, cell: str, reports: Sequence[Latest]) -> list[StoringOutcome]:
        """Keep and count each report whose slot is after its UE's latest."""

    @abstractmethod
    async def latest_of(self, cell: str, ues: Sequence[str], *, with_truth: bool = True) -> list[Latest]:
        """Of those that have reported, in the order of `ues`."""

    async def latest(self, cell: str, ue: str) -> Latest | None:
        return next(iter(await self.latest_of(cell, [ue])), None)

    @abstractmethod
    async def totals(self, cell: str) -> tuple[int, int]:
        """The attached UEs, and the reports stored, those of UEs that have left included."""

    async def update(
        self, kind: str, key: str, change: Callable[[bytes | None], bytes | None], *, limit: int | None = None
    ) -> bytes | None:
        """Apply `change` atomically, and give the result. It is called again if another writer came first."""
        while True:
            old = await self.get(kind, key)
            new = change(old)
            if new == old or await self.swap(kind, key, old, new, limit=limit):
                return new

    async def put(self, kind: str, key: str, value: bytes | None, *, limit: int | None = None) -> None:
        await self.update(kind, key, lambda _: value, limit=limit)


def kind_is_full(kind: str, limit: int | None) -> LimitError:
    return LimitError(
        f"the base station holds its limit of {limit} {kind}: delete one, or raise MLCF_MAX_{kind.upper()}"
    )


def cell_is_full(limit: int) -> LimitError:
    return LimitError(f"the cell has its limit of {limit} UEs: detach one, use another cell, or raise MLCF_MAX_UES")
