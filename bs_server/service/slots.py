"""A cell's slots: the steps of `common.cell`, with the state in the store so that any worker takes any slot."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool

from bs_server import metrics
from bs_server.errors import ConflictError, TooLargeError
from bs_server.service.arrivals import IncomingReport
from bs_server.service.cells import Cells
from bs_server.service.downlinks import Downlinks
from bs_server.service.numerics import Numerics
from bs_server.service.reports import Reports, not_attached, require_bounded
from bs_server.service.runs import Run, Runs
from bs_server.store import Store, UeRow
from common.cell.decide import CellSettings, decide, servable
from common.cell.decision import Ack, Decision
from common.cell.harq import PROCESSES
from common.cell.state import CellState
from common.core.errors import MlcfError
from common.core.packing import unpack
from common.core.types import Json
from common.feedback.api import Name, Strict
from common.feedback.decoded import Decoded
from common.feedback.wire import MAX_SLOT

MAX_ITEMS = 2048
"""Of each list or map in a request, and of the UEs that a run remembers."""
_MAX_VALUES = 2**24
"""Channel values in the latest reports of a run's UEs."""
_MOST_MS_ON_THE_LOOP = 4
_Metres = Annotated[float, Field(ge=-1e7, le=1e7)]


class AckBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    ue: Name
    process: int = Field(ge=0, lt=PROCESSES, strict=True, description="of the grant")
    decoded: StrictBool = Field(description="false for a NACK")


class Site(Strict):
    """Where a cell stands, for the dashboard's map."""

    x_m: _Metres
    y_m: _Metres
    azimuth_deg: float = Field(ge=-360, le=360, description="of its boresight, from the x axis towards the y axis")


class SlotRequest(CellSettings):
    slot: int = Field(ge=0, lt=MAX_SLOT, description="a run starts at any number, and then counts up by 1")
    run: Name = Field(
        "default", description="each run has buffers and loops of its own; a network's cells share a name"
    )
    acks: list[AckBody] = Field([], max_length=MAX_ITEMS, description="the answers to earlier grants")
    data: dict[Name, Annotated[int, Field(ge=0, le=MAX_SLOT, strict=True)] | Literal["full"]] = Field(
        {}, max_length=MAX_ITEMS, description="by UE, the bits to add to its buffer; a full one never runs out"
    )
    reports: list[Any] = Field([], max_length=MAX_ITEMS, description="that arrive in this slot, as for POST /reports")
    slot_ms: float = Field(1, ge=0.001, le=60_000, description="for the dashboard's Mbit/s")
    site: Site | None = Field(None, description="for the dashboard's map; it is remembered")
    places: dict[Name, tuple[_Metres, _Metres]] = Field(
        {}, max_length=MAX_ITEMS, description="x and y by UE, for the map; they are remembered, and decide nothing"
    )


class Slots:
    def __init__(self, store: Store, cells: Cells, reports: Reports, downlinks: Downlinks, numerics: Numerics) -> None:
        self._store, self._cells, self._reports = store, cells, reports
        self._downlinks, self._numerics = downlinks, numerics
        self.runs = Runs(store)

    async def decide(self, cell: str, request: SlotRequest, describe: Callable[[Json | MlcfError], Json]) -> Json:
        """The answer to a slot. `describe` words what became of each of its reports."""
        try:
            answer, is_new = await self._answer(cell, request, describe)
        except MlcfError:
            metrics.SLOTS.labels("refused").inc()
            raise
        metrics.SLOTS.labels("decided" if is_new else "repeated").inc()
        return answer

    async def _answer(
        self, cell: str, request: SlotRequest, describe: Callable[[Json | MlcfError], Json]
    ) -> tuple[Json, bool]:
        # Without defaults, so that a slot sent again is known after a release adds a field.
        digest = hashlib.sha256(repr(request.model_dump(exclude_defaults=True)).encode()).digest()
        while True:  # until no other worker has come first
            active = (await self._cells.get(cell)).active
            run = await self.runs.take(cell, request.run) or Run(CellState(request.slot))
            if run.request == digest:
                return run.answer, False
            _require_in_order(request, run.state.slot)
            state, attached = run.state, {row.ue: row for row in await self._store.ues(cell)}
            delivered_before = state.delivered_bits
            _take_acks_and_data(cell, state, request, attached)
            parsed = await self._reports.parse_batch(cell, request.reports)
            _require_room(state, attached, [each for each in parsed if isinstance(each, IncomingReport)])
            if not run.stored:
                await self.runs.make_room(cell, request.run)

            # Nothing is refused from here on.
            receipts = await self._reports.accept_parsed(cell, parsed)
            if receipts:
                attached = {row.ue: row for row in await self._store.ues(cell)}
            news = [row for row in attached.values() if row.summary and state.lacks_report(row.ue, row.slot)]
            known = await self._reports.decoded(cell, news)
            kind = "slot", active.model, len(state.ues).bit_length(), len(known).bit_length()
            pieces = min(len(state.ues) + 1, _MOST_MS_ON_THE_LOOP)  # a thread would cost a small slot as much again
            decision = await self._numerics.run_by_cost(kind, partial(_decide, state, known, request), pieces)
            served = servable(state)
            run.request, run.answer = (
                digest,
                {
                    "slot": request.slot,
                    **decision.as_dict(),
                    "skipped": [name for name, ue in state.ues.items() if ue.buffer.waiting and name not in served],
                    "receipts": [describe(_as_the_first_time(each, attached)) for each in receipts],
                    "active": active.model_dump(),
                    "snr_db": await self._downlinks.fixed_snr_db(cell),
                },
            )
            run.show(
                request.slot_ms, request.snr_db, request.site.model_dump() if request.site else None, request.places
            )
            if await self.runs.put(cell, request.run, run):
                metrics.DELIVERED_BITS.inc(state.delivered_bits - delivered_before)
                return run.answer, True


def _require_in_order(request: SlotRequest, expected: int) -> None:
    if request.slot == expected - 1:
        raise ConflictError(
            f"slot {request.slot} of the run {request.run!r} was decided from another request: send the same again, "
            f"or go on with slot {expected}"
        )
    if request.slot != expected:
        raise ConflictError(
            f"the next slot of the run {request.run!r} is {expected}, not {request.slot}: send slots in order, or "
            "start afresh under another `run`, or after DELETE /v1/cells/{cell}/slots"
        )


def _take_acks_and_data(cell: str, state: CellState, request: SlotRequest, attached: Mapping[str, UeRow]) -> None:
    if strangers := request.data.keys() - attached.keys():
        raise not_attached(cell, min(strangers))
    state.take_acks([Ack(ack.ue, ack.process, ack.decoded) for ack in request.acks])
    for ue in state.ues.keys() - attached.keys():
        state.release(ue)
    for ue, bits in request.data.items():
        state.add_data(ue, math.inf if bits == "full" else float(bits))


def _require_room(state: CellState, attached: Mapping[str, UeRow], incoming: Sequence[IncomingReport]) -> None:
    shapes = {ue: unpack(row.summary)["shape"] for ue, row in attached.items() if row.summary and ue in state.ues}
    shapes |= {each.ue: each.report.shape for each in incoming if each.ue in state.ues}
    values = sum(map(math.prod, shapes.values()))
    require_bounded(values, "give data to fewer UEs of this cell", _MAX_VALUES)
    if len(state.ues) > MAX_ITEMS:
        raise TooLargeError(f"a run may have data for at most {MAX_ITEMS} UEs: detach some, or use another cell")


def _decide(state: CellState, known: Mapping[str, tuple[int, Decoded]], settings: CellSettings) -> Decision:
    for ue, (slot, decoded) in known.items():
        state.take_report(ue, decoded, slot, settings.snr_db)
    return decide(state, settings)


def _as_the_first_time(receipt: Json | MlcfError, attached: Mapping[str, UeRow]) -> Json | MlcfError:
    """A BS that died within this slot may have stored the report already. Its UE must still learn of its memory."""
    if isinstance(receipt, MlcfError) or receipt["outcome"] != "duplicate" or "warning" in receipt:
        return receipt
    summary = unpack(row.summary) if (row := attached.get(receipt["ue"])) and row.slot == receipt["slot"] else {}
    return receipt | {key: summary[key] for key in ("memory", "fresh_starts") if key in summary}
