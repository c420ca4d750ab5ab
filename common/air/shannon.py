"""A `Group`'s beams on the true channels: its Shannon rates, and what one block for each UE would carry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from common.cautions.figures import judge_share
from common.cell.group import Group
from common.cell.link_adaptation import TARGET_BLER, choose_mcs, resource_blocks
from common.core.types import Complex, Json, ReadsAsJson, Real
from common.link.block_errors import block_error_rate, effective_sinr_db
from common.link.selection import data_elements
from common.link.tables import MCS_ORDERS, transport_block_bits
from common.mimo.metrics import FLOOR, unit_power
from common.mimo.precoding import Snrs, sinr, spectral_efficiency, stack_layers


class ServedUe(NamedTuple):
    """A UE of a slot's group, and the quality of its report in that slot: see `Decoded.in_use`.

    If every report has a CQI, it also has the figures of `throughput`.
    """

    ue: str
    rank: int
    nmse_db: float | None
    sgcs: float | None = None
    mcs: int | None = None
    expected_mbps: float | None = None
    bler: float | None = None
    throughput_mbps: float | None = None


@dataclass(frozen=True, eq=False)
class SlotResult(ReadsAsJson):
    """Who was served, and their Shannon rates in bit/s/Hz."""

    ues: Sequence[ServedUe]
    snr_db: Sequence[float]
    rates: dict[str, Real]
    """[SNR, UE] for each kind of rate: those of `score` if there was truth, and perhaps `predicted`."""
    document: Json | None = None
    """From a BS over HTTP: all of its answer."""

    @classmethod
    def from_dict(cls, document: Json) -> "SlotResult":
        ues = [ServedUe(ue["ue"], ue.get("rank", 1), *map(ue.get, ServedUe._fields[2:])) for ue in document["ues"]]
        points = document["se"]
        kinds = points[0]["ues"][0].keys() - {"ue", "sinr_db"}
        rates = {kind: np.array([[ue[kind] for ue in point["ues"]] for point in points]) for kind in kinds}
        return cls(ues, [point["snr_db"] for point in points], rates, document)

    def as_dict(self) -> Json:
        ues = [{key: v for key, v in ue._asdict().items() if key == "nmse_db" or v is not None} for ue in self.ues]
        return self.document or {"ues": ues, "se": describe_rates([ue.ue for ue in self.ues], self.snr_db, self.rates)}


def achieved(group: Group, truths: Sequence[Complex], snr_db: Snrs) -> Real:
    """The bit/s/Hz [SNR, UE] that the group's precoder delivers on the true channels [rx, subcarrier, tx]."""
    return spectral_efficiency(_actual(group, truths), group.beams(snr_db), snr_db, group.ranks)


def score(group: Group, truths: Sequence[Complex], snr_db: Snrs) -> dict[str, Real]:
    """The bit/s/Hz [SNR, UE] on the true channels [rx, subcarrier, tx].

    `achieved` is what the group's precoder delivers. `perfect` is what the same UEs would get, at the same ranks, if
    the BS knew their channels exactly. For several UEs, `single_user` is what they would get with that knowledge if
    they took turns, with one layer each: log2(1 + SNR σ₁²) / UEs. Where it beats `perfect`, zero-forcing does not pay.
    """
    actual = _actual(group, truths)
    layers = stack_layers(actual, group.ranks)
    rates = {
        "achieved": spectral_efficiency(actual, group.beams(snr_db), snr_db, group.ranks),
        "perfect": spectral_efficiency(actual, group.precode(layers, snr_db), snr_db, group.ranks),
    }
    if len(actual) > 1:
        strongest = layers[np.cumsum([0, *group.ranks[:-1]])]
        ratios = np.multiply.outer(10 ** (np.atleast_1d(snr_db) / 10), np.vecdot(strongest, strongest).real)
        rates["single_user"] = np.log2(1 + ratios).mean(axis=-1) / len(actual)
    return rates


def slot_result(
    group: Group,
    ues: Sequence[str],
    truths: Sequence[Complex | None],
    snr_db: Sequence[float],
    mcs_offsets_db: Mapping[str, float] | None = None,
    cqi_shifts_db: Sequence[float] | None = None,
) -> SlotResult:
    """The slot as it turned out for the UEs of these names. It has rates only if every truth is known.

    With `mcs_offsets_db` and a CQI in every report, each UE also gets its `throughput`: see `Group.expected_sinr`.
    """
    present = [truth for truth in truths if truth is not None]
    is_scored, blocks = len(present) == len(ues), [Json()] * len(ues)
    if mcs_offsets_db is not None and all(known.cqi for known in group.known):
        actual: Sequence[Real | None] = [None] * len(ues)
        if is_scored:
            [ratios] = sinr(_actual(group, present), group.beams(group.snr_db)[0], group.snr_db, group.ranks)
            actual = np.split(ratios, np.cumsum(group.ranks)[:-1])
        elements = data_elements(sum(group.ranks), group.known[0].shape[2])
        each = zip(group.expected_sinr(cqi_shifts_db), actual, [mcs_offsets_db.get(ue, 0) for ue in ues], strict=True)
        blocks = [throughput(*ue, elements) for ue in each]
    members = zip(ues, group.ranks, group.known, truths, blocks, strict=True)
    served = [ServedUe(ue, rank, **known.in_use(truth) | block) for ue, rank, known, truth, block in members]
    return SlotResult(served, snr_db, score(group, present, snr_db) if is_scored else {})


def throughput(expected: Real, actual: Real | None, offset_db: float, elements: int) -> Json:
    """The `mcs` for one UE's `expected` SINR [layer, row], and what one block over all rows then carries.

    The `actual` SINR, if it is known, gives the block's `bler`, and the `throughput_mbps` that is left without HARQ.
    """
    (layers, rows), mcs = expected.shape, choose_mcs(expected, offset_db)
    bits = transport_block_bits(mcs, elements, resource_blocks(rows), layers)
    figures = {"mcs": mcs, "expected_mbps": (1 - TARGET_BLER) * bits / 1e3}
    if actual is None:
        return figures
    bler = block_error_rate(float(effective_sinr_db(actual.ravel(), int(MCS_ORDERS[mcs]))), mcs, bits)
    return figures | {"bler": bler, "throughput_mbps": (1 - bler) * bits / 1e3}


def describe_rates(ues: Sequence[str], snr_db: Sequence[float], rates: Mapping[str, Real]) -> list[Json]:
    """For each SNR, the sum and each UE's part of every kind of rate [SNR, UE] in `rates`.

    A UE's `sinr_db` is that of one flat layer with the same Shannon rate. With `perfect` come the `share` of
    it that was achieved, which is None where that would mislead, and the `cautions` that say why.
    """
    values = {name: se.tolist() for name, se in rates.items()}
    sinrs = {
        name: (10 * np.log10(np.maximum(np.exp2(np.minimum(se, 1000)) - 1, FLOOR))).tolist()
        for name, se in rates.items()
        if name != "single_user"
    }
    points: list[Json] = [
        {
            "snr_db": snr,
            **{name: sum(se[row]) for name, se in values.items()},
            "ues": [
                {
                    "ue": ue,
                    **{name: se[row][column] for name, se in values.items()},
                    "sinr_db": {name: each[row][column] for name, each in sinrs.items()},
                }
                for column, ue in enumerate(ues)
            ],
        }
        for row, snr in enumerate(snr_db)
    ]
    return [point | judge_share(point) for point in points] if "perfect" in rates else points


def _actual(group: Group, truths: Sequence[Complex]) -> Sequence[Complex]:
    return [unit_power(truth) for truth in truths] if group.normalize else truths
