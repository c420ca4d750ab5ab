"""Choosing a snapshot's chart: a quick score for every basis, then an estimate of the bits for the best few.

Nothing here is part of the format.
"""

from typing import NamedTuple

import numpy as np

from common.codecs.atlas.charts import Atlas, Axis, turn_columns, turn_rows
from common.codecs.atlas.stream import Chart
from common.core.jit import inlined, inner, kernel
from common.core.types import Complex, Integers, Real

_KNEE = 5  # water levels: a line with less mean energy than this gets few bits, and counts less in a sketch
_FLOORS = 0.35, 0.1  # of the mean variance, for one layer and several: the quick score does not tell weaker ones apart
_TAIL = 4  # half the degrees of freedom of the Student's t law that coefficients follow within a chart
_FILL = 1.25  # real bits for each ideal one: the coder must also say where the large coefficients are
_MANTISSA = 1 << 23
_ZERO_BITS = (_TAIL + 1) * 0.315  # log2(1 + 1 / _TAIL), as `_sum_of_logs` has it


class ChartFit(NamedTuple):
    """A chart, the snapshot in its coordinates, and the estimate of the bits that it would take there."""

    bits: float
    chart: Chart
    grid: Complex


@inner
def _sum_of_logs(values: Real) -> float:
    """Sum of log2 of positive float32, to 0.01 each, from their bit patterns: far quicker than the logarithm."""
    patterns = values.view(np.int32)
    total = np.float32(0)
    for at in range(len(patterns)):
        fraction = np.float32(patterns[at] & (_MANTISSA - 1)) * np.float32(1 / _MANTISSA)
        whole = np.float32((patterns[at] >> 23) - 127)
        total += whole + fraction * (np.float32(1.3466) - np.float32(0.3466) * fraction)
    return float(total)


@kernel
def water_level(values: Complex, budget: float) -> float:
    """Roughly the error D that `budget` bits leave in each of the coefficients that get any.

    This is reverse water-filling: bisection finds the D with  1.25 sum_i max(log2(|x_i|² / D), 0) = budget.
    """
    energy, ratios = np.empty(len(values), np.float32), np.empty(len(values), np.float32)
    for at in range(len(values)):
        energy[at] = values[at].real ** 2 + values[at].imag ** 2
    low, high = -38.0, 18.0
    for _ in range(9):
        middle = 0.5 * (low + high)
        scale = np.float32(2.0**-middle)
        for at in range(len(values)):
            ratios[at] = max(energy[at] * scale, np.float32(1))
        if _sum_of_logs(ratios) * _FILL > budget:
            low = middle
        else:
            high = middle
    return float(2.0**high)


@kernel
def estimate_bits(layers: Complex, variances: Real, water: float) -> float:
    """The code length of `layers` [layer, place], up to a constant, under heavy-tailed laws blurred by `water`.

    sum_i log2(1 + v_i / D) + 5 log2(1 + (|x_i|² + D) / (4 (v_i + D))),    with D = `water`
    """
    return _estimate(layers, variances, water)


@inlined
def _estimate(layers: Complex, variances: Real, water: float) -> float:
    count = len(variances)
    spread, surprise = np.empty(count, np.float32), np.empty(count, np.float32)
    scale, one, tail = np.float32(1 / water), np.float32(1), np.float32(_TAIL)
    for at in range(count):
        spread[at] = variances[at] * scale + one
    total = len(layers) * _sum_of_logs(spread)
    for layer in range(len(layers)):
        for at in range(count):
            value = layers[layer, at]
            energy = value.real * value.real + value.imag * value.imag
            surprise[at] = one + (energy * scale + one) / (tail * spread[at])
        total += (_TAIL + 1) * _sum_of_logs(surprise)
    return float(total)


def excess_bits(grid: Complex, variances: Real, water: float) -> float:
    """`estimate_bits` less that of as many certain zeros, so that grids of any size compare.

    `variances` are [layer, row, column], for each layer of `grid` or one for all.
    """
    bits = estimate_bits(grid.reshape(-1, variances.size), variances.ravel(), water)
    return bits - _ZERO_BITS * grid.size


def sketch(lines: Complex, turned: int, knee: float | Real) -> tuple[Real, Real]:
    """The covariance of `lines` [..., line, value], packed into reals, and how many lines it rests on.

    Every line whose mean energy is well above `knee` counts alike, since each costs bits alike.
    The product of two packed matrices is the trace of their product.
    """
    lines = lines[..., :turned]
    energy = np.vecdot(lines, lines).real
    weights = 1 / (energy + np.float32(turned) * knee)
    covariance = (lines * weights[..., None]).swapaxes(-1, -2) @ lines.conj()
    return pack_hermitian(covariance), (weights * energy).sum(axis=-1)


def pack_hermitian(matrices: Complex) -> Real:
    """Re + Im, flattened. The real part is symmetric and the imaginary part antisymmetric, so nothing is lost."""
    return np.asarray(matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def unpack_hermitian(packed: Real, size: int) -> Complex:
    """The inverse of `pack_hermitian`."""
    square = packed.reshape(*packed.shape[:-1], size, size)
    mirrored = square.swapaxes(-1, -2)
    matrices = np.empty(square.shape, np.result_type(square, np.complex64))
    matrices.real, matrices.imag = (square + mirrored) / 2, (square - mirrored) / 2
    return matrices


def tries(atlas: Atlas, layers: int, *, quick: bool = False) -> tuple[int, int, int]:
    """How many frequency bases, antenna bases and joint charts are tried. Layers and centred charts repay more."""
    if quick:
        return 1, 1, 0
    if atlas.joint_charts:
        return 1, 1, 3
    return (8, 12, 0) if atlas.centring or (layers > 1 and atlas.layers > 1) else (4, 4, 0)


class Scorer:
    """The Gaussian code length tr(C⁻¹ S) + n log det C, in nats, of a sketch S of n lines under each covariance C."""

    def __init__(self, covariances: Complex, floor: float) -> None:
        """`floor` is added to the variances of each, as a share of their mean."""
        size = covariances.shape[-1]
        traces = np.trace(covariances, axis1=-2, axis2=-1).real[:, None, None]
        blurred = covariances / traces + floor / size * np.eye(size)
        self._precisions = pack_hermitian(np.linalg.inv(blurred)).astype(np.float32)
        self._log_determinants = np.linalg.slogdet(blurred)[1].astype(np.float32)

    @classmethod
    def of(cls, axis: Axis, layers: int = 1) -> "Scorer":
        """For the covariances Uᴴ diag(v) U that the bases of `axis` expect of `layers` layers together."""
        bases, variances = axis.bases.astype(np.complex128), axis.layer_variances[:, :layers]
        shares = (variances / variances.sum(axis=-1, keepdims=True)).mean(axis=1)
        return cls(bases.conj().swapaxes(-1, -2) @ (shares[:, : bases.shape[-1], None] * bases), _FLOORS[layers > 1])

    def __call__(self, packed: Real, lines: Real) -> Real:
        return np.asarray(packed @ self._precisions.T + lines[..., None] * self._log_determinants)


class Selector:
    """`lengths` are the bits that naming each joint chart (first: none), frequency basis and antenna basis takes."""

    def __init__(self, atlas: Atlas, lengths: tuple[Real, Real, Real]) -> None:
        self.atlas = atlas
        self._joint_bits, self._frequency_bits, self._antenna_bits = lengths
        self._cached_scorers: dict[int, tuple[Scorer, Scorer]] = {}

    def _scorers(self, layers: int) -> tuple[Scorer, Scorer]:
        layers = min(layers, self.atlas.antenna.layer_priors.shape[1])
        if layers not in self._cached_scorers:
            self._cached_scorers[layers] = (
                Scorer.of(self.atlas.frequency, layers),
                Scorer.of(self.atlas.antenna, layers),
            )
        return self._cached_scorers[layers]

    def candidates(self, grid: Complex, water: float, *, quick: bool = False) -> list[ChartFit]:
        """The likeliest charts for a grid in the common bases, best first. If `quick`, only one product chart."""
        atlas, (score_frequency, score_antenna) = self.atlas, self._scorers(len(grid))
        frequency, antenna, (frequency_count, antenna_count) = atlas.frequency, atlas.antenna, atlas.products
        rows, columns = atlas.grid
        row_tries, column_tries, joint_tries = tries(atlas, len(grid), quick=quick)
        turned_rows, turned_columns = frequency.bases.shape[-1], antenna.bases.shape[-1]

        antenna_scores = score_antenna(*sketch(grid.reshape(-1, columns), turned_columns, _KNEE * water))
        column_basis = int(antenna_scores[:antenna_count].argmin())
        half = turn_columns(antenna.bases[column_basis], grid)
        frequency_scores = score_frequency(*sketch(half.swapaxes(-1, -2).reshape(-1, rows), turned_rows, _KNEE * water))
        tried = _lowest(frequency_scores[:frequency_count], row_tries)
        turned = turn_rows(frequency.bases[tried, None], half[None].repeat(len(tried), axis=0))
        found = self._products(tried, [column_basis] * len(tried), turned, water)
        if others := _lowest(antenna_scores[:antenna_count], column_tries)[1:]:
            row_basis = min(found, key=_bits).chart.frequency
            half = turn_rows(frequency.bases[row_basis], grid).reshape(-1, columns)
            turned = turn_columns(antenna.bases[others], half[None].repeat(len(others), axis=0))
            found += self._products([row_basis] * len(others), others, turned.reshape(-1, *grid.shape), water)
        for index in _lowest(frequency_scores[frequency_count:] + antenna_scores[antenna_count:], joint_tries):
            chart = Chart(index + 1, 0, 0)
            turned = atlas.to_chart(chart, grid)
            bits = excess_bits(turned, atlas.mixers.layer_variances[index, : len(grid)], water)
            found.append(ChartFit(bits + self._joint_bits[chart.joint], chart, turned))
        return sorted(found, key=_bits)

    def _products(self, row_bases: list[int], column_bases: list[int], grids: Complex, water: float) -> list[ChartFit]:
        """A candidate for each pair of bases, in which the snapshot is one of `grids` [pair, layer, row, column]."""
        variances = self.atlas.frequency.layer_variances, self.atlas.antenna.layer_variances
        bits = _product_bits(grids, np.array([row_bases, column_bases]), *variances, water)
        bits += self._joint_bits[0] + self._frequency_bits[row_bases] + self._antenna_bits[column_bases]
        pairs = zip(bits.tolist(), row_bases, column_bases, grids, strict=True)
        return [ChartFit(total, Chart(0, row, column), grid) for total, row, column, grid in pairs]


@kernel
def _product_bits(grids: Complex, bases: Integers, of_rows: Real, of_columns: Real, water: float) -> Real:
    """`excess_bits` of each of `grids`, whose variances are the products of those of its two `bases` [axis, grid]."""
    count, layers, rows, columns = grids.shape
    bits, variances = np.zeros(count), np.empty((layers, rows, columns), np.float32)
    for pair in range(count):
        for layer in range(layers):
            by_row = of_rows[bases[0, pair], min(layer, of_rows.shape[1] - 1)]
            by_column = of_columns[bases[1, pair], min(layer, of_columns.shape[1] - 1)]
            for row in range(rows):
                for column in range(columns):
                    variances[layer, row, column] = by_row[row] * by_column[column]
        bits[pair] = _estimate(grids[pair].reshape(1, -1), variances.ravel(), water) - _ZERO_BITS * variances.size
    return bits


def _bits(candidate: ChartFit) -> float:
    return candidate.bits


def _lowest(scores: Real, count: int) -> list[int]:
    few = scores.argpartition(count)[:count] if 0 < 4 * count < len(scores) else np.arange(len(scores))
    return list(few[scores[few].argsort()[:count]].tolist())
