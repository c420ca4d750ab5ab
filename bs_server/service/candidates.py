"""What a scheduler needs of every UE of a cell, without decoding each report a second time."""

import math
from collections import OrderedDict
from collections.abc import Sequence

from bs_server.store import UeRow
from common.cell.group import Candidate
from common.feedback.decoded import Decoded

_ENTRY_BYTES = 1024
"""About what Python's objects add to an entry's arrays."""


class RecentReports:
    """The latest decoded report of each UE, in this worker. When it is full, the oldest go.

    An entry counts only while the store has the same summary, which holds the time of arrival. So it does not matter
    which worker took a later report.
    """

    def __init__(self, limit_bytes: int) -> None:
        self._limit, self._bytes = limit_bytes, 0
        self._entries: OrderedDict[tuple[str, str], tuple[bytes, Decoded | Candidate, int]] = OrderedDict()

    def keep(self, cell: str, ue: str, summary: bytes, known: Decoded | Candidate) -> None:
        if isinstance(known, Candidate):
            size = _ENTRY_BYTES + getattr(known.layers.base, "nbytes", known.layers.nbytes)
        else:
            size = _ENTRY_BYTES + 16 * math.prod(known.shape) + len(known.state or b"")
        if replaced := self._entries.pop((cell, ue), None):
            self._bytes -= replaced[2]
        self._entries[cell, ue] = summary, known, size
        self._bytes += size
        while self._bytes > self._limit:
            self._bytes -= self._entries.popitem(last=False)[1][2]

    def find(self, cell: str, rows: Sequence[UeRow]) -> dict[str, Decoded | Candidate]:
        entries = ((row, self._entries.get((cell, row.ue))) for row in rows)
        return {row.ue: entry[1] for row, entry in entries if entry and entry[0] == row.summary}
