"""Finding the panel in the data, and whether centring on it saves bits."""

import math
from typing import NamedTuple

import numpy as np

from common.codecs.atlas.centring import Centring, PortOrder
from common.codecs.atlas.coding import to_frequencies
from common.codecs.atlas.selection import water_level
from common.codecs.atlas.training.products import chunks
from common.codecs.atlas.training.samples import SURVEY_SNAPSHOTS, estimated_bits, judge_weights, survey_atlas, thin
from common.core.types import Complex, Integers, ceil_div

_PANEL_VALUES = 2**19  # of the snapshots that tell the order of the ports
_STRONG_LINES = 2  # of a snapshot: they share the cost of naming its centre
_JUDGES, _LEAST_JUDGES = 400, 10

_CLEAR_SAVING = 0.15
"""Of the budget. The survey has few charts, and a whole atlas saves less than it shows."""


class CentringTrial(NamedTuple):
    """A panel, each snapshot's centre on it, and the share of a typical budget that this saves in a survey."""

    centring: Centring
    centres: Integers
    saving: float = 0.0
    standard_error: float = math.inf

    @property
    def is_clear_gain(self) -> bool:
        return self.saving - 2 * self.standard_error > _CLEAR_SAVING


def try_centring(snapshots: Complex, cut: int, budget: int, *, directions: bool) -> CentringTrial:
    """Centre [snapshot, layer or rx, row, tx] on the panel that they show.

    A few charts are fitted to the snapshots before `cut`, centred and as they are, and the others judge them.
    """
    order = find_port_order(snapshots)
    centres = _strongest(snapshots, order, directions=directions)
    sides = zip(np.divmod(centres, order.grid[1]), order.grid, strict=True)
    across, down = (np.bincount(side, minlength=beams) + 2.0 for side, beams in sides)
    centring = Centring(order, to_frequencies(np.outer(across, down).ravel()))
    seen, judges = thin(np.arange(cut), SURVEY_SNAPSHOTS), thin(np.arange(cut, len(snapshots)), _JUDGES)
    if len(judges) < _LEAST_JUDGES:
        return CentringTrial(centring, centres)

    plain = [snapshots[part, :1] for part in (seen, judges)]
    turned = [centred(snapshots[part, :1], order, centres[part]) for part in (seen, judges)]
    without, with_centres = (survey_atlas(each[0], budget, np.random.default_rng(0)) for each in (plain, turned))
    water = np.array([water_level(grid.ravel(), budget) for grid in without.to_common(plain[1])])
    saved = estimated_bits(without, plain[1], water) - estimated_bits(with_centres, turned[1], water)
    savings, weights = (saved - centring.lengths[centres[judges]]) / budget, judge_weights(water)
    saving = float(weights @ savings)
    return CentringTrial(centring, centres, saving, float(np.linalg.norm(weights * (savings - saving))))


def centred(snapshots: Complex, order: PortOrder, centres: Integers) -> Complex:
    """[snapshot, layer or rx, row, tx], each as it is seen from its centre."""
    return np.asarray(snapshots * order.ramps(centres)[:, None, None])


def find_port_order(snapshots: Complex) -> PortOrder:
    """A file does not say in which order its ports lie, but the right one makes the centred snapshots most alike.

    It has the least  log det(I + C)  for their covariance C, with the cost of naming a centre on top.
    """
    first, tx = snapshots[:, :1], snapshots.shape[-1]
    few = first[:: ceil_div(first.size, _PANEL_VALUES)]

    def cost(order: PortOrder) -> float:
        lines = centred(few, order, _strongest(few, order, directions=True)).reshape(-1, tx)
        spread = np.linalg.slogdet(np.eye(tx) + lines.T @ lines.conj() / len(lines))[1]
        return float(spread) + math.log(math.prod(order.grid)) / _STRONG_LINES

    order = min(_orders(tx, 1, 1) if tx % 2 else _orders(tx, 2, 1) + _orders(tx, 1, 2), key=cost)
    return _without_seam(few, order)


def _strongest(snapshots: Complex, order: PortOrder, *, directions: bool) -> Integers:
    powers = (order.powers(snapshots[part], directions=directions) for part in chunks(snapshots))
    return np.concatenate([each.argmax(axis=1) for each in powers])


def _orders(tx: int, outer_slants: int, inner_slants: int) -> list[PortOrder]:
    ports = tx // (outer_slants * inner_slants)
    heights = [rows for rows in range(1, max(ports, 2)) if ports % rows == 0]
    return [PortOrder(outer_slants, ports // rows, rows, inner_slants) for rows in heights]


def _without_seam(snapshots: Complex, order: PortOrder) -> PortOrder:
    """Two halves are one array if the phase steps across their seam as it does between other neighbouring columns."""
    if order.outer_slants == 1 or order.columns == 1:
        return order
    columns = snapshots.reshape(len(snapshots), -1, 2 * order.columns, order.rows)
    steps = np.vecdot(columns[:, :, :-1], columns[:, :, 1:]).sum(axis=1)
    seam, usual = steps[:, order.columns - 1], steps[:, : order.columns - 1].mean(axis=1)
    is_seamless = np.vdot(usual, seam).real > np.vdot(usual, usual).real / 2
    return PortOrder(1, 2 * order.columns, order.rows, 1) if is_seamless else order
