"""Every way to name the axes of an array, and how badly each fits its lengths and its values.

A misfit of 1 is something odd, and one of 3 something that true CSI hardly ever shows. `benchmarks/advice.py` measures
how well this ranks.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from common.core.types import MAX_RX
from common.files.csi.evidence import JUDGED_LENGTH, Evidence
from common.files.csi.layout import Names

_MOST_PORTS, _MOST_SUBBANDS = 256, 38
_USUAL: dict[str, dict[str, tuple[float, float, float]]] = {
    # For each measure: the range that is usual on such an axis, and the misfit for each 0.1 outside it.
    "snapshot": {"alike": (-1, 0.1, 1), "ordered": (-1, 0.2, 0.5)},
    "time": {"close": (0.8, 1, 1), "one_sided": (0, 0.6, 0.5)},
    "rx": {"alike": (-1, 0.7, 1)},
    "subcarrier": {"close": (0.75, 1, 0.7), "smooth": (0.7, 1, 0.6), "one_sided": (0.85, 1, 0.25)},
    "tx": {"alike": (0.15, 0.8, 0.8), "ordered": (0.3, 1, 0.7), "smooth": (0, 0.7, 0.5)},
}
_USUAL_OVERLAP = {"snapshot": (-9, 0.1, 1.5), "time": (0.6, 1, 1), "rx": (0, 0.7, 1), "subcarrier": (0.3, 1, 1.5)}
"""The same for directions, and how much more their neighbours overlap than any two rows do."""
_ORTHOGONAL = 0.005
_COUNTING = ("snapshot", "time")
DROP_AXES = ("ue", "cell", "rx", "subcarrier", "tx")
UES_A_CELL = 2
"""Of two axes with path loss, one that is so many times as long as the other counts the UEs."""
_USUAL_STEP_DB = {"ue": (3, 30, 0.1), "cell": (5, 30, 0.1), "rx": (0, 4, 0.1)}
"""Between the gains of neighbours in a drop. One UE's antennas share their path loss."""


class Reading(NamedTuple):
    misfit: float
    labels: Names


def readings(shape: Sequence[int], evidence: Evidence, stacked_axes: int, pair: int | None) -> Iterator[Reading]:
    """One for each choice of tx, subcarrier and rx. Every other axis counts snapshots or times, whichever fits better.

    The first `stacked_axes` count files or cells. The axis `pair` is reim, and has the length 1 in `shape`.
    """
    long = [axis for axis, size in enumerate(shape) if size > 1]
    free = [axis for axis in long if axis >= stacked_axes]
    unit = [axis for axis in free if shape[axis] <= _MOST_PORTS and evidence.has_equal_norms(axis)]

    @cache
    def best_role(axis: int, roles: Names, tx: int) -> tuple[float, str]:
        of_values = _misfit_in_directions if tx in unit else _misfit_in_channels
        return min((of_values(evidence, axis, role, tx) + _misfit_of_length(shape[axis], role), role) for role in roles)

    for tx, subcarrier, rx in itertools.product(free, [None, *free], [None, *free]):
        if tx in (subcarrier, rx) or (rx is not None and (rx == subcarrier or shape[rx] > MAX_RX)):
            continue
        roles = {tx: ("tx",), subcarrier: ("subcarrier",), rx: ("rx", "layer") if tx in unit else ("rx",)}
        chosen = {axis: best_role(axis, roles.get(axis, _COUNTING), tx) for axis in long}
        labels = {axis: role for axis, (_, role) in chosen.items()} | ({} if pair is None else {pair: "reim"})
        misfit = sum(own for own, _ in chosen.values())
        misfit += _misfit_of_counting([labels[axis] for axis in free if labels[axis] in _COUNTING], stacked_axes)
        misfit += 2 * (subcarrier is None) + 2.5 * (rx is not None and shape[rx] > shape[tx])
        misfit += 6 * bool(unit and tx not in unit)
        yield Reading(misfit, _completed(labels, shape, stacked_axes, of_directions=tx in unit))


def drop_readings(shape: Sequence[int], evidence: Evidence, pair: int | None) -> Iterator[Reading]:
    """One for each way to give the `DROP_AXES` to the axes that are longer than 1, but for the axis `pair` of reim."""
    long = [axis for axis, size in enumerate(shape) if size > 1 and axis != pair]

    @cache
    def misfit_of(axis: int, role: str, within: tuple[int, ...]) -> float:
        measures = evidence.measures(axis)
        if role in _USUAL_STEP_DB:
            step = evidence.level_step_db(axis, within)
            misfit = 0 if step is None else _outside(step, *_USUAL_STEP_DB[role])
            return misfit + (_misfit_of_length(shape[axis], role) if role == "rx" else 0)
        # All magnitudes of a link have its path loss in common, so it says nothing that they are alike.
        usual = {name: limits for name, limits in _USUAL[role].items() if name != "alike"}
        misfit = sum(_outside(getattr(measures, name), *limits) for name, limits in usual.items())
        return min(misfit, 1.5 if shape[axis] < JUDGED_LENGTH else math.inf) + _misfit_of_length(shape[axis], role)

    for roles in itertools.permutations(DROP_AXES, len(long)) if evidence.speaks else ():
        axes = dict(zip(roles, long, strict=True))
        ues, cells, rx, _, tx = (shape[axes[role]] if role in axes else 1 for role in DROP_AXES)
        within = tuple(axes[role] for role in ("subcarrier", "tx") if role in axes)
        misfit = sum(misfit_of(axis, role, within) for role, axis in axes.items())
        misfit += 3 * (2 - len(within)) + 2.5 * (rx > tx) + 3 * (cells >= UES_A_CELL * ues)
        # Where their numbers do not tell, most tools have the UEs first.
        misfit += axes.get("cell", math.inf) < axes.get("ue", -1)
        spare = (role for role in DROP_AXES if role not in axes)
        labels = {axis: role for role, axis in axes.items()} | ({} if pair is None else {pair: "reim"})
        yield Reading(misfit, tuple(labels.get(axis) or next(spare, "snapshot") for axis in range(len(shape))))


def _misfit_of_counting(roles: list[str], stacked_axes: int) -> float:
    """Most files have one axis of snapshots or tracks, and at most one of times."""
    if not roles:
        return 0 if stacked_axes else 1.5
    return 2 * max(roles.count("snapshot") - 1, 0) + max(roles.count("time") - 1, 0) + 0.7 * (roles == ["time"])


def _misfit_of_length(length: int, role: str) -> float:
    is_power_of_two = length.bit_count() == 1
    if role == "tx":
        is_usual = is_power_of_two or length in (3, 12, 24, 96, 192)
        return 0.7 * (not is_power_of_two) + 1.5 * (not is_usual) + 0.7 * (length < 8) + 5 * (length > _MOST_PORTS)
    if role in ("rx", "layer"):
        return 1.5 * (not is_power_of_two) + 1.5 * (length > 4) + (length > 8)
    return 0.4 * (length <= 4) if role == "snapshot" else 2 * (length < JUDGED_LENGTH)


def _misfit_in_channels(evidence: Evidence, axis: int, role: str, tx_axis: int) -> float:
    measures = evidence.measures(axis)
    misfit = sum(_outside(getattr(measures, name), *usual) for name, usual in _USUAL[role].items())
    if role in ("rx", "snapshot") and (kinship := evidence.kinship(axis, tx_axis)) is not None:
        misfit += (
            min(_outside(kinship, 0.25, 1, 1.5), 3.5) if role == "rx" else min(_outside(kinship, -1, 0.2, 0.7), 1.5)
        )
    # A few antennas need not form an array, and snapshots may be anything between drops and times.
    if role == "tx" and evidence.shape[axis] < JUDGED_LENGTH:
        return min(misfit, 1.5)
    return min(misfit, 4) if role == "snapshot" else misfit


def _misfit_in_directions(evidence: Evidence, axis: int, role: str, tx_axis: int) -> float:
    """The phase of an eigenvector is arbitrary, so only the overlap of whole rows counts. Layers have none."""
    if role == "tx":
        return 0
    neighbours, any_two = evidence.overlap(axis, tx_axis)
    if role == "layer" or neighbours < _ORTHOGONAL:
        return 0 if role == "layer" and neighbours < _ORTHOGONAL else 6
    gain = (neighbours - any_two) / max(1 - any_two, 1e-9)
    is_frozen = role == "subcarrier" and gain > 0.995  # a UE may stand still, but a band is seldom so flat
    return _outside(gain, *_USUAL_OVERLAP[role]) + (role == "rx") + 1.2 * is_frozen


def _outside(value: float, low: float, high: float, weight: float) -> float:
    return 10 * weight * max(low - value, value - high, 0)


def _completed(labels: dict[int, str], shape: Sequence[int], stacked_axes: int, *, of_directions: bool) -> Names:
    """A name for every axis, in the field's words. The last axis of length 1 is rx or layer, if no other is."""
    names = [labels.get(axis, "snapshot") for axis in range(len(shape))]
    single = [axis for axis in range(stacked_axes, len(shape)) if axis not in labels]
    if single and not {"rx", "layer"} & set(names):
        names[single[-1]] = "layer" if of_directions else "rx"
    words = {"snapshot": "track"} if "time" in names else {}
    if of_directions and "snapshot" not in labels.values():  # a capture's packets are in order, but not evenly spaced
        words = {"time": "snapshot"}
    if of_directions and "subcarrier" in names and shape[names.index("subcarrier")] <= _MOST_SUBBANDS:
        words["subcarrier"] = "subband"
    return tuple(words.get(name, name) for name in names)
