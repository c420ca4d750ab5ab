"""One UE."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any, Self

import httpx
import numpy as np

from common.core.errors import DataError, LinkError, MissingBaseError, SettingsError
from common.core.snapshots import checked_shape, checked_snapshot
from common.core.types import Complex, Json, Shape
from common.feedback.api import checked_name
from common.feedback.memory import UeMemory
from common.feedback.reporter import Reporter, UplinkReceipt
from common.feedback.wire import Report, channel_to_map
from common.mimo.rank_choice import USUAL_DOWNLINK, ExpectedDownlink
from common.prediction import Method, Predictor
from ue_client.connection import DEFAULT_BACKOFF, Backoff, Connection, cell_path
from ue_client.follower import Assignment, Follower

log = logging.getLogger(__name__)


def lacks_base(report: Report, error: LinkError) -> bool:
    """Whether the BS refused `report` because it does not hold the state that it builds on."""
    return report.base is not None and error.status == 409


class UE:
    """A UE of `cell` at the base station `url`. `with UE(...) as ue` attaches, and disconnects at the end.

    `token` is the operator's, which is used only to attach, or a credential that the operator got for this UE.

    With `predict`, `report` must be given evenly spaced estimates, and describes the channel that many spacings later.
    """

    def __init__(
        self,
        url: str,
        name: str,
        *,
        cell: str = "default",
        token: str | None = None,
        backoff: Backoff = DEFAULT_BACKOFF,
        transport: httpx.BaseTransport | None = None,
        predict: float = 0,
        predictor: Method = "adaptive",
    ) -> None:
        try:
            self.name, self.cell = checked_name(name), checked_name(cell)
        except ValueError as error:
            raise SettingsError(f"UE {name!r} of cell {cell!r}: {error}") from error
        self.next_slot = 0
        """The slot after the latest that the BS has from this UE."""
        self.memory = UeMemory()
        """What the BS is known to hold of this UE, for a model with memory."""
        self.is_new = False
        """Whether `attach` added it to the cell, and did not find it there."""
        self.displaced = 0
        """New reports that the BS did not store, because another UE of this name had used their slots."""
        self.downlink = USUAL_DOWNLINK
        """What the CQI and the rank `auto` are for: the SNR and load of the cell's last precoding, by receipt."""
        self._shape: Shape | None = None
        self._in_use: Assignment | None = None
        self._misfit: tuple[int, Shape] | None = None
        self._reporter = Reporter(Predictor(predictor), predict)
        self._estimated_in: int | None = None
        self._connection = Connection(url, token=token, backoff=backoff, transport=transport)
        self._credential: str | None = None
        self._follower: Follower | None = None

    def attach(self) -> None:
        """Join the cell and start following its pushes."""
        answer = self._connection.call("PUT", cell_path(self.cell, "ues", self.name))
        self._credential = answer["credential"]
        self.is_new = self.is_new or answer.get("new", False)
        if answer["slot"] is not None:
            self.next_slot = max(self.next_slot, answer["slot"] + 1)
        self._follower = self._follower or Follower(self._connection, self.cell, self._credential)

    def wait_for_model(self, *, revision: int = 0, timeout_s: float | None = 60) -> Assignment:
        """The latest push, once there is one of at least `revision`. This asks nothing of the network."""
        if self._follower is None:
            raise LinkError(f"UE {self.name!r} is not attached: call attach() first")
        return self._follower.wait(revision, timeout_s)

    def assignment(self) -> Assignment:
        """What to report with: the latest push, or the one before it if that cannot encode this UE's channels."""
        latest, shape = self.wait_for_model(), self._shape
        if self._in_use and shape and latest is not self._in_use:
            if (latest.revision, shape) == self._misfit:
                return self._in_use
            if (reason := why_unusable(latest, shape)) and not why_unusable(self._in_use, shape):
                self._misfit = latest.revision, shape
                kept, pushed = self._in_use.encoder.model_id, latest.encoder.model_id
                log.warning("UE %r keeps model %s, as it cannot use model %s: %s", self.name, kept, pushed, reason)
                return self._in_use
        self._in_use = latest
        return latest

    def report(
        self, channel: Complex, *, slot: int | None = None, truth: Complex | None = None, snr_db: float | None = None
    ) -> Json:
        """Encode `channel`, [subcarrier, tx] or [rx, subcarrier, tx], with `assignment`, and send it.

        If the BS has lost the state that the report builds on, a fresh one follows at once. The receipt then has the
        size of the refused payload as `refused_bits`. `snr_db` is the UE's own measure, at unit mean element gain.
        """
        snapshot = checked_snapshot(channel)
        self._shape = checked_shape(snapshot.shape)
        push = self.assignment()
        slot = self.next_slot if slot is None else slot
        # The first estimate has no period yet, and is held.
        period, self._estimated_in = 0 if self._estimated_in is None else max(0, slot - self._estimated_in), slot
        self._reporter.memory = self.memory  # a caller may have given it a fresh one
        downlink = self.downlink if snr_db is None else replace(self.downlink, snr_db=snr_db, path_loss=False)
        report = self._reporter.encode(push.encoder, push.rate, snapshot, slot, period=period, downlink=downlink)
        self._reporter.send(report, partial(self.uplink, truth=truth, cqi_snr_db=downlink.snr_db))
        *refused, (_, receipt, _) = self._reporter.deliver(slot)
        assert receipt  # a fresh report has no base to miss
        return receipt.as_dict() | ({"refused_bits": 8 * len(report.payload)} if refused else {})

    def uplink(self, report: Report, truth: Complex | None = None, cqi_snr_db: float | None = None) -> UplinkReceipt:
        """`send` as the transport of a `Reporter`."""
        try:
            return UplinkReceipt.from_dict(self.send(report, truth=truth, cqi_snr_db=cqi_snr_db))
        except LinkError as error:
            if lacks_base(report, error):
                raise MissingBaseError(str(error)) from error
            raise

    def send(self, report: Report, *, truth: Complex | None = None, cqi_snr_db: float | None = None) -> Json:
        """Give the BS's receipt. `truth` only lets the BS score itself, and never counts as feedback.

        `cqi_snr_db` is the SNR for which its CQI was measured, so that the BS can also tell what another would give.
        """
        query = {"cqi_snr_db": cqi_snr_db} if report.rate.cqi and cqi_snr_db is not None else None
        side_channel = {} if truth is None else {"truth": channel_to_map(checked_snapshot(truth))}
        try:
            receipt: Json = self._call("POST", "reports", document=report.to_map() | side_channel, params=query)
        except LinkError as error:
            if lacks_base(report, error):
                self.memory.refused(report)
            raise
        self.memory.acknowledge(receipt.get("memory"))
        if told := receipt.get("downlink"):
            self.downlink = ExpectedDownlink(told["snr_db"], told["ues"], told["path_loss"])
        if receipt.get("warning") and report.slot >= self.next_slot:
            self.displaced += 1
            if self.displaced.bit_count() == 1:  # the first, second, fourth and so on
                log.warning(
                    "UE %r: %d of its reports were not stored, since another UE of this name reports to cell %r",
                    *(self.name, self.displaced, self.cell),
                )
        self._shape, self.next_slot = report.shape, max(self.next_slot, report.slot + 1)
        return receipt

    def send_sample(self, channel: Complex, *, slot: int) -> Json:
        """Upload an estimate at full precision, for drift monitoring and retraining. It counts as overhead."""
        sample = {"slot": slot, "channel": channel_to_map(checked_snapshot(channel))}
        answer: Json = self._call("POST", "samples", document=sample)
        return answer

    def detach(self, *, patience_s: float | None = None) -> None:
        """Leave the cell. The BS forgets this UE's report. `patience_s` overrides that of the backoff."""
        try:
            self._call("DELETE", patience_s=patience_s)
        except LinkError as error:
            if error.status != 404:
                raise

    def close(self) -> None:
        """Disconnect. The UE stays attached, with its latest report, until `detach`."""
        if self._follower:
            self._follower.stop()
            self._follower = None
        self._connection.close()

    def __enter__(self) -> Self:
        try:
            self.attach()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, method: str, *rest: str, document: Json | None = None, **options: Any) -> Any:
        path = cell_path(self.cell, "ues", self.name, *rest)
        return self._connection.call(method, path, document, token=self._credential, **options)


def why_unusable(push: Assignment, shape: Shape) -> str | None:
    """Why `push` cannot encode channels of `shape`. It is found by trying, since a rank or a budget may not fit."""
    try:
        push.encode(np.ones(shape, complex), 0)
    except (DataError, SettingsError) as error:
        return str(error)
    return None
