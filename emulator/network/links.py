"""The two ways to a network's cells: in this process, or over HTTP on a base station. Both give the same figures."""

import secrets
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from common.cell.decide import CellSettings
from common.cell.decision import Ack, Decision
from common.cell.local import LocalCell
from common.core.errors import LinkError
from common.core.notices import warn
from common.core.types import Complex, Json
from common.feedback.api import Push
from common.feedback.reporter import UplinkReceipt
from common.feedback.wire import Report, channel_to_map
from emulator.network.contenders import Contender
from emulator.station.control import Operator, require_remote, slot_request
from ue_client import Assignment
from ue_client.connection import cell_path
from ue_client.follower import fetch_assignment

_REQUEST_BYTES = 2**20
"""Cells share a request while their reports are smaller than this together."""


@dataclass
class SlotInput:
    """What reaches one cell before it decides a slot."""

    acks: Sequence[Ack] = ()
    data: dict[str, float] = field(default_factory=dict)
    reports: list[tuple[str, Report]] = field(default_factory=list)
    truths: dict[str, Complex] = field(default_factory=dict)
    """For the dashboard's scores, and only while someone watches."""

    @property
    def nbytes(self) -> int:
        return sum(len(report.payload) for _, report in self.reports) + sum(t.nbytes for t in self.truths.values())


class SlotOutput(NamedTuple):
    receipts: list[UplinkReceipt | None]
    """For each report, or None if the cell lacks the state that it builds on."""
    decision: Decision


class Cells(ABC):
    """A network's cells by number. `assignments` has what the UEs of each are to report with."""

    assignments: list[Assignment]
    smaller: list[Assignment]
    """What they fall back on where their uplink carries less, from the smallest up."""
    is_watched = False

    @abstractmethod
    def attach(self, cell: int, ue: str, place: complex | None) -> None: ...

    @abstractmethod
    def detach(self, cell: int, ue: str) -> None: ...

    @abstractmethod
    def decide(self, slot: int, inputs: Sequence[SlotInput]) -> list[SlotOutput]: ...


class DirectCells(Cells):
    def __init__(self, contender: Contender, count: int, settings: CellSettings) -> None:
        models = {key: rung.model_for_cells() for key, rung in contender.rungs_by_model.items()}
        *self.smaller, own = [Assignment(models[rung.model.id].encoder, rung.rate, 1) for rung in contender.rungs]
        self._settings, self.assignments = settings, [own] * count
        self._models = {model.id: model for model in models.values()}
        self.cells = [LocalCell(self._models[own.encoder.model_id], contender.parts) for _ in range(count)]
        for cell in self.cells:
            cell.models |= self._models

    def attach(self, cell: int, ue: str, place: complex | None) -> None:
        """A cell in this process knows a UE from its first data."""

    def detach(self, cell: int, ue: str) -> None:
        self.cells[cell].forget(ue)

    def decide(self, slot: int, inputs: Sequence[SlotInput]) -> list[SlotOutput]:
        pairs = list(zip(self.cells, inputs, strict=True))
        arrivals = defaultdict(list)
        for cell, given in pairs:
            for ue, report in given.reports:
                arrivals[report.model, report.rate].append((cell, ue, report.to_bytes()))
        receipts = {
            kind: iter(LocalCell.receive_together(self._models[kind[0]], each)) for kind, each in arrivals.items()
        }
        return [
            SlotOutput(
                [next(receipts[report.model, report.rate]) for _, report in given.reports],
                cell.decide(self._settings, given.acks, given.data),
            )
            for cell, given in pairs
        ]


class Lease(NamedTuple):
    """A share of the base station at `url`: the cells and models whose names start with `prefix`."""

    url: str
    token: str | None
    prefix: str

    @classmethod
    def on(cls, url: str, token: str | None) -> "Lease":
        return cls(url, token, f"network-{secrets.token_hex(4)}")

    def part(self) -> "Lease":
        return self._replace(prefix=f"{self.prefix}-{secrets.token_hex(4)}")

    @contextmanager
    def opened(self) -> Iterator[Operator]:
        """Whatever was made under the prefix is deleted at the end."""
        with Operator(self.url, token=self.token) as operator:
            operator.request("GET", "/v1/trainings", patience_s=5)  # a wrong address or token shows at once
            try:
                yield operator
            finally:
                try:
                    self._clear(operator)
                except LinkError as error:
                    warn(f"Cells or models named {self.prefix}... are left on the base station, since {error}")

    def _clear(self, operator: Operator) -> None:
        for cell in operator.call("GET", "/v1/cells")["cells"]:
            if cell["cell"].startswith(self.prefix):
                operator.discard(cell_path(cell["cell"], "ues"))
                operator.discard(cell_path(cell["cell"]))
        for model in operator.call("GET", "/v1/models")["models"]:
            if str(model["training"].get("lease")).startswith(self.prefix):
                operator.discard(f"/v1/models/{model['id']}")

    def lend(self, operator: Operator, contender: Contender) -> str:
        """Upload a copy of the contender's model, whose id is no other model's, and give that id."""
        require_remote(contender.model.spec.codec, contender.parts)
        details = [f"{key} {value}" for key, value in contender.setting.items()]
        name = ", ".join([contender.label, *details])[:64]
        return str(operator.add_model(contender.model_for_cells(lease=self.prefix), name=name)["id"])


class HttpCells(Cells):
    """Cells of their own on a base station. `sites` has each one's `site` for the map, or None.

    If they are watched, their UEs follow what is activated there. In a study, that would falsify its row.
    """

    def __init__(
        self,
        operator: Operator,
        lease: Lease,
        contender: Contender,
        sites: Sequence[Json | None],
        settings: Json,
        *,
        is_watched: bool = False,
    ) -> None:
        self._operator, self.is_watched = operator, is_watched
        self.names = [f"{lease.prefix}-{number + 1:02}" for number in range(len(sites))]
        self._settings = settings | {"run": lease.prefix}
        self._for_the_map: list[Json] = [{"site": site} for site in sites]
        lent = {key: lease.lend(operator, rung) for key, rung in contender.rungs_by_model.items()}

        def assign(cell: str, rung: Contender) -> Assignment:
            return fetch_assignment(operator, Push(**operator.activate(cell, lent[rung.model.id], rung.rate)))

        self.smaller = [assign(self.names[0], rung) for rung in contender.smaller]
        self.assignments = [assign(name, contender) for name in self.names]

    def attach(self, cell: int, ue: str, place: complex | None) -> None:
        self._operator.call("PUT", cell_path(self.names[cell], "ues", ue))
        if place is not None:
            self._for_the_map[cell].setdefault("places", {})[ue] = place.real, place.imag

    def detach(self, cell: int, ue: str) -> None:
        self._operator.discard(cell_path(self.names[cell], "ues", ue))

    def decide(self, slot: int, inputs: Sequence[SlotInput]) -> list[SlotOutput]:
        requests = {name: self._request(slot, cell, inputs[cell]) for cell, name in enumerate(self.names)}
        together, answers = max(_REQUEST_BYTES // (1 + max(given.nbytes for given in inputs)), 1), []
        for first in range(0, len(inputs), together):
            answers += self._operator.decide_all({name: requests[name] for name in self.names[first:][:together]})
        self._for_the_map = [{} for _ in inputs]
        return [self._output(cell, answer) for cell, answer in enumerate(answers)]

    def _request(self, slot: int, cell: int, given: SlotInput) -> Json:
        truths = {ue: {"truth": channel_to_map(truth)} for ue, truth in given.truths.items()}
        reports = [{"ue": ue, "report": report.to_map() | truths.get(ue, {})} for ue, report in given.reports]
        return (
            slot_request(slot, given.acks, given.data) | self._settings | self._for_the_map[cell] | {"reports": reports}
        )

    def _output(self, cell: int, answer: Json) -> SlotOutput:
        if answer["active"]["revision"] != self.assignments[cell].revision:
            if not self.is_watched:
                raise LinkError(
                    f"someone has activated another model or setting in the study's cell {self.names[cell]}"
                )
            self.assignments[cell] = fetch_assignment(self._operator, Push(**answer["active"]))
        return SlotOutput(list(map(_receipt, answer["receipts"])), Decision.from_dict(answer))


def _receipt(entry: Json) -> UplinkReceipt | None:
    if entry["status"] not in (200, 409):
        raise LinkError(f"the base station refused a report: {entry['detail']}", status=entry["status"])
    return UplinkReceipt(entry["payload_bits"], entry.get("memory")) if entry["status"] == 200 else None
