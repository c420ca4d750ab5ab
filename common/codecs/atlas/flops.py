"""Real operations for one report of atlas, from its equations.

The search depends on the channel, so this counts a usual one: it scores both sets of bases and codes in the learned
charts, and its context model meets one coefficient for each bit of the budget.
"""

from common.codecs.atlas import plans, selection
from common.codecs.atlas.centring import PortOrder
from common.codecs.atlas.charts import Atlas, reflector_values
from common.codecs.atlas.coding import Coding
from common.codecs.atlas.encoder import _CENTRES, AtlasEncoder
from common.codecs.atlas.memory import MAX_ADAPTED
from common.codecs.shared.flops import complex_product


def atlas_flops(atlas: Atlas, coding: Coding, layers: int, budget: int, *, directions: bool) -> tuple[int, int]:
    """At the UE and at the BS. With memory, for a report that builds on one and also looks for a fresh start."""
    transform, network = _transform(atlas, layers), 2 * coding.tables.network.size
    context = network * min(budget, layers * atlas.grid[0] * atlas.grid[1])
    decoding = transform + _turns(atlas, layers) + context
    search = _search(atlas, layers, selection.tries(atlas, layers))
    if atlas.centring:
        search = _CENTRES * search + _centring(atlas, atlas.centring.order, 1 if directions else layers)
    search += _search(atlas.general, layers, selection.tries(atlas.general, layers, quick=True)) if atlas.general else 0
    charts, rounds = AtlasEncoder(atlas, coding, directions=directions)._effort(budget, layers)
    if coding.memory:
        charts, search = 1, search + 3 * transform
        decoding += _adaptation(atlas, layers)
    # Rate control runs the context model once to start, and then on about so many real values.
    if directions:
        probe = _chart(atlas) + 2 * (plans._PHASE_ROUNDS + 1) * transform + 2 * context
        one_round = 2 * transform + context + max(context, network * plans._ROUND_WORK // 2)
        return search + charts * probe + max(rounds, 1) * one_round + decoding, decoding
    coded = _chart(atlas) + transform + context + max(context, network * plans._WORK // 2)
    return search + coded + decoding * bool(coding.memory), decoding


def _transform(atlas: Atlas, layers: int) -> int:
    """X = mix(F H Aᵀ), or its inverse."""
    (rows, subcarriers), (columns, tx) = atlas.frequency.common.shape, atlas.antenna.common.shape
    reflectors = reflector_values(atlas.mixers.support.shape[1], atlas.mixers.depth)
    return complex_product(layers, rows * tx * (subcarriers + columns) + 2 * reflectors)


def _centring(atlas: Atlas, order: PortOrder, layers: int) -> int:
    """The powers of all beams, by a DFT along each side of the panel."""
    (columns, rows), (across, down) = order.sides, order.grid
    lines = layers * atlas.frequency.common.shape[1] * order.outer_slants * order.inner_slants
    return complex_product(lines, columns * down * (rows + across))


def _turned(atlas: Atlas) -> tuple[int, int]:
    return atlas.frequency.stored_bases.shape[1], atlas.antenna.stored_bases.shape[1]


def _turns(atlas: Atlas, layers: int, of_rows: int = 1, of_columns: int = 1) -> int:
    """So many turns of a grid's rows and of its columns."""
    (rows, columns), (turned_rows, turned_columns) = atlas.grid, _turned(atlas)
    return complex_product(layers, of_rows * turned_rows**2 * columns + of_columns * turned_columns**2 * rows)


def _chart(atlas: Atlas) -> int:
    """A chart's bases times the common ones."""
    lengths = atlas.frequency.common.shape[1], atlas.antenna.common.shape[1]
    return sum(complex_product(turned, turned, length) for turned, length in zip(_turned(atlas), lengths, strict=True))


def _search(atlas: Atlas, layers: int, tries: tuple[int, ...]) -> int:
    """Each axis's covariance S, tr(C⁻¹ S) for all its bases, and the grid in the charts that are tried."""
    (of_rows, of_columns, joint), axes = tries, (atlas.frequency, atlas.antenna)
    traces = sum(2 * len(axis.priors) * turned**2 for axis, turned in zip(axes, _turned(atlas), strict=True))
    tried = _turns(atlas, layers, of_rows + (of_columns > 1) + joint, of_columns + joint)
    return (1 + joint) * _transform(atlas, layers) + _turns(atlas, layers) + traces + tried


def _adaptation(atlas: Atlas, layers: int) -> int:
    """Each axis's covariance and the grid's turn, and 6 products of its size: a Jacobi sweep and the new basis."""
    sizes = [min(length, MAX_ADAPTED) for length in atlas.grid]
    return 2 * _turns(atlas, layers) + _chart(atlas) + sum(6 * complex_product(size, size, size) for size in sizes)
