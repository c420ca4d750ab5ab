"""The charts: orthonormal coordinates for a snapshot, each with the variance that it expects of every coefficient.

A snapshot is first taken to one *common* basis for each axis. A product chart then turns the leading coordinates
of each axis by one of that axis's bases. A joint chart has a pair of bases of its own, and goes on to mix its
strongest coefficients by Householder reflections: that captures which delay belongs to which angle.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.atlas.centring import Centring
from common.codecs.atlas.coding import Mode
from common.codecs.atlas.context import COLUMN, HIGHEST_PRIOR, LOWEST_PRIOR, ROW
from common.codecs.atlas.stream import Chart
from common.codecs.atlas.symbols import OCTAVE
from common.core.jit import in_place, inner, kernel
from common.core.types import Complex, Integers, Real
from common.mimo.layers import MAX_RANK


def to_pairs(values: Complex) -> Real:
    """How complex arrays are stored: half-precision [..., real or imaginary]."""
    return np.stack([values.real, values.imag], axis=-1).astype(np.float16)


def orthonormal(pairs: Real) -> Complex:
    """Stored rows, made orthonormal again in their order. Any finite input gives a valid basis."""
    rows = pairs[..., 0].astype(np.float64) + 1j * pairs[..., 1].astype(np.float64)
    q, r = np.linalg.qr(rows.swapaxes(-1, -2))
    signs = np.where(np.diagonal(r, axis1=-2, axis2=-1).real < 0, -1, 1)
    return np.ascontiguousarray((q * signs[..., None, :]).swapaxes(-1, -2), np.complex64)


def to_prior(variances: Real) -> Integers:
    """How variances are stored: round(OCTAVE log2 v), so that a product of two is a sum of integers."""
    logarithms = np.rint(OCTAVE * np.log2(np.maximum(variances, 1e-30)))
    return np.asarray(np.clip(logarithms, LOWEST_PRIOR, HIGHEST_PRIOR), np.int16)


def to_variance(prior: Integers) -> Real:
    """The inverse of `to_prior`."""
    return np.asarray(np.exp2(prior.astype(np.float32) / OCTAVE))


class _Variances:
    """The forms in which the stored `priors` of the first layer and `later_priors` of the others are used."""

    priors: Integers
    later_priors: Integers | None

    @cached_property
    def variances(self) -> Real:
        """Those of the first layer."""
        return to_variance(self.priors)

    @cached_property
    def layer_priors(self) -> Integers:
        """[chart, layer, ...]: one set for all layers, or MAX_RANK sets. Those not learned repeat the last."""
        if self.later_priors is None:
            return self.priors[:, None].astype(np.int32)
        learned = np.concatenate([self.priors[:, None], self.later_priors], axis=1, dtype=np.int32)
        return learned.take(np.arange(MAX_RANK), axis=1, mode="clip")

    @cached_property
    def layer_variances(self) -> Real:
        """`layer_priors` as variances."""
        return to_variance(self.layer_priors)


@dataclass(frozen=True)
class Axis(_Variances):
    """The bases of one axis. Each row of a basis, times a vector, gives one coefficient."""

    stored_common: Real
    """[rank, length, 2]"""
    stored_bases: Real
    """[basis, turned, turned, 2]: the bases of product charts, then one for each joint chart."""
    priors: Integers
    """[basis, rank]: log variances, which add over the two axes."""
    later_priors: Integers | None = None
    """[basis, layer, rank]: the same for MIMO layers 2, 3, ..., which are less concentrated than the first."""

    @cached_property
    def common(self) -> Complex:
        """[rank, length]: the principal components of the whole training set."""
        return orthonormal(self.stored_common)

    @cached_property
    def bases(self) -> Complex:
        """[basis, turned, turned]: unitary turns of the leading common components."""
        return orthonormal(self.stored_bases)


def _times(grid: Complex, matrix: Complex) -> Complex:
    """`grid @ matrix` in one call of BLAS, where NumPy would make one for each layer."""
    return np.asarray(grid.reshape(-1, len(matrix)).dot(matrix)).reshape(*grid.shape[:-1], -1)


def turn_rows(basis: Complex, grid: Complex) -> Complex:
    """`basis` applied to the leading rows of [..., row, column]."""
    turned = basis.shape[-1]
    if turned == grid.shape[-2]:
        return np.asarray(basis @ grid)
    return np.concatenate([basis @ grid[..., :turned, :], grid[..., turned:, :]], axis=-2)


def turn_columns(basis: Complex, grid: Complex) -> Complex:
    """`basis` applied to the leading columns of [..., row, column]."""
    turned = basis.shape[-1]
    if turned == grid.shape[-1]:
        return _times(grid, basis.T) if basis.ndim == 2 else np.asarray(grid @ basis.swapaxes(-1, -2))
    return np.concatenate([grid[..., :turned] @ basis.swapaxes(-1, -2), grid[..., turned:]], axis=-1)


@dataclass(frozen=True)
class Mixers(_Variances):
    """What joint charts add to their pair of bases."""

    support: Integers
    """[chart, width]: the places in the flattened grid that are mixed."""
    stored_reflectors: Real
    """[chart, 2, values]: reflector k covers support k onwards; they lie end to end."""
    priors: Integers
    """[chart, row, column]"""
    depth: int
    """The number of reflectors of a chart."""
    later_priors: Integers | None = None
    """[chart, layer, row, column], as for an `Axis`."""

    @cached_property
    def reflectors(self) -> Real:
        """Of length sqrt(2), or zero: whatever was stored, the mix is unitary."""
        values = self.stored_reflectors.astype(np.float32)
        if not len(values):
            return values
        sizes = self.support.shape[1] - np.arange(self.depth)
        energy = np.add.reduceat(np.square(values, dtype=np.float64).sum(axis=1), np.cumsum(sizes) - sizes, axis=-1)
        scale = np.sqrt(2 / np.where(energy > 0, energy, 1)).astype(np.float32)
        return np.ascontiguousarray(values * np.repeat(scale, sizes, axis=-1)[:, None])


def reflector_values(width: int, depth: int) -> int:
    """The complex numbers in `depth` reflectors of lengths width, width - 1, ..."""
    return depth * width - depth * (depth - 1) // 2


@inner
def _reflect(real: Real, imaginary: Real, vector_real: Real, vector_imaginary: Real) -> None:
    """x <- x - v (vᴴ x), on separate real and imaginary parts so that it vectorises."""
    along_real = along_imaginary = np.float32(0)
    for at in range(len(real)):
        along_real += vector_real[at] * real[at] + vector_imaginary[at] * imaginary[at]
        along_imaginary += vector_real[at] * imaginary[at] - vector_imaginary[at] * real[at]
    for at in range(len(real)):
        a, b = vector_real[at], vector_imaginary[at]
        real[at] -= a * along_real - b * along_imaginary
        imaginary[at] -= a * along_imaginary + b * along_real


@kernel
def mix(layers: Complex, support: Integers, reflectors: Real, depth: int, inverse: bool) -> None:
    """x <- (I - v_depth v_depthᴴ) ... (I - v_1 v_1ᴴ) x in place, on the `support` of `layers` [layer, place]."""
    width = len(support)
    real, imaginary = np.empty(width, np.float32), np.empty(width, np.float32)
    for layer in range(len(layers)):
        reach = 0
        for at in range(width):
            value = layers[layer, support[at]]
            real[at], imaginary[at] = value.real, value.imag
            reach = at + 1 if value != 0 else reach
        # Later reflectors would meet only zeros.
        used = min(depth, reach) if inverse else depth
        for turn in range(used):
            k = used - 1 - turn if inverse else turn
            start = k * width - k * (k - 1) // 2
            stop = start + width - k
            _reflect(real[k:], imaginary[k:], reflectors[0, start:stop], reflectors[1, start:stop])
        for at in range(width):
            layers[layer, support[at]] = complex(real[at], imaginary[at])


@kernel
def gather(grid: Complex, scan: Integers) -> Real:
    """Real and imaginary parts in scan order."""
    values = np.empty(2 * len(scan))
    for at in range(len(scan)):
        value = grid[scan[at, 0], scan[at, ROW], scan[at, COLUMN]]
        values[2 * at], values[2 * at + 1] = value.real, value.imag
    return values


@kernel
def scatter(values: Real, scan: Integers, shape: tuple[int, int, int]) -> Complex:
    """The inverse of `gather`: a grid [layer, row, column] that is zero wherever `values` do not reach."""
    grid = np.zeros(shape, np.complex64)
    for at in range(len(values) // 2):
        grid[scan[at, 0], scan[at, ROW], scan[at, COLUMN]] = complex(values[2 * at], values[2 * at + 1])
    return grid


@in_place
def _add_priors(rows: Integers, columns: Integers, priors: Integers) -> None:
    """`rows` and `columns` are [layer, place], with one layer for all or one for each."""
    for layer in range(len(priors)):
        of_rows, of_columns = rows[min(layer, len(rows) - 1)], columns[min(layer, len(columns) - 1)]
        for row in range(len(of_rows)):
            for column in range(len(of_columns)):
                priors[layer, row, column] = min(max(of_rows[row] + of_columns[column], LOWEST_PRIOR), HIGHEST_PRIOR)


@dataclass(frozen=True)
class Atlas:
    """A set of charts. Grids are complex64 [layer, row, column]; for a whole channel the rx antennas are the layers."""

    frequency: Axis
    antenna: Axis
    mixers: Mixers
    general: "Atlas | None" = None
    """Charts that owe nothing to the training set, for channels unlike it. Format 1 has none."""
    centring: Centring | None = None
    """With it, the charts describe a snapshot as it is seen from the centre that its report names."""

    def of(self, mode: Mode) -> "Atlas":
        """The learned charts or the general ones."""
        return self.general if mode == Mode.GENERAL and self.general else self

    @property
    def joint_charts(self) -> int:
        """How many there are."""
        return len(self.mixers.support)

    @property
    def layers(self) -> int:
        """How many layers have variances of their own."""
        return 1 if self.antenna.later_priors is None else 1 + self.antenna.later_priors.shape[1]

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of coefficients: the components that the common bases keep."""
        return self.frequency.priors.shape[1], self.antenna.priors.shape[1]

    @cached_property
    def products(self) -> tuple[int, int]:
        """How many frequency and antenna bases product charts choose from."""
        return len(self.frequency.priors) - self.joint_charts, len(self.antenna.priors) - self.joint_charts

    def bases_of(self, chart: Chart) -> tuple[int, int]:
        """The indices of a chart's frequency basis and antenna basis."""
        if chart.joint:
            return self.products[0] + chart.joint - 1, self.products[1] + chart.joint - 1
        return chart.frequency, chart.antenna

    def prior(self, chart: Chart) -> NDArray[Any]:
        """The first layer's log variances [row, column] for a snapshot of unit power."""
        return np.asarray(self.priors(chart, 1)[0])

    def priors(self, chart: Chart, layers: int) -> Integers:
        """Log variances [layer, row, column]. In a product chart, log v = log v_row + log v_column."""
        if chart.joint:
            priors = self.mixers.layer_priors[chart.joint - 1, :layers]
        else:
            priors = np.empty((layers, *self.grid), np.int32)
            _add_priors(self.frequency.layer_priors[chart.frequency], self.antenna.layer_priors[chart.antenna], priors)
        return priors if len(priors) == layers else priors.repeat(layers, axis=0)

    def mixed(self, chart: Chart, layers: int) -> int:
        """About how many coefficients at the head of the scan come out of the mixer."""
        return self.mixers.depth * layers if chart.joint else 0

    def centred(self, rows: Complex, centre: int) -> Complex:
        """`rows` [..., tx] as they are seen from `centre`. An atlas that is not centred has only the centre 0."""
        return rows * self.centring.ramp(centre) if self.centring else rows

    def transform(self, chart: Chart, centre: int = 0) -> "Transform":
        """The centre, the common bases and the chart in one step."""
        rows, columns = self.bases_of(chart)
        frequency = turn_rows(self.frequency.bases[rows], self.frequency.common)
        antenna = self.centred(turn_rows(self.antenna.bases[columns], self.antenna.common), centre)
        return Transform(frequency, antenna, self, chart)

    def to_common(self, channel: Complex) -> Complex:
        """F H Aᵀ for each layer H [subcarrier, tx], where the rows of F and A are the common bases."""
        return _times(self.frequency.common @ channel, self.antenna.common.T)

    def from_common(self, grid: Complex) -> Complex:
        """Fᴴ X conj(A), the inverse of `to_common`."""
        return _times(self.frequency.common.T @ grid.conj(), self.antenna.common).conj()

    def to_chart(self, chart: Chart, grid: Complex) -> Complex:
        """From the common bases to the coordinates of `chart`."""
        rows, columns = self.bases_of(chart)
        grid = turn_columns(self.antenna.bases[columns], turn_rows(self.frequency.bases[rows], grid))
        self.mix(chart, grid, inverse=False)
        return grid

    def from_chart(self, chart: Chart, grid: Complex) -> Complex:
        """Back to the common bases. `grid` is overwritten."""
        return self._conjugate_from_chart(chart, grid).conj()

    def restore(self, chart: Chart, grid: Complex, centre: int = 0) -> Complex:
        """`from_common` of `from_chart`, without the two conjugates between them, and then back from the centre."""
        conjugate = _times(self.frequency.common.T @ self._conjugate_from_chart(chart, grid), self.antenna.common)
        return self.centred(conjugate, centre).conj()

    def _conjugate_from_chart(self, chart: Chart, grid: Complex) -> Complex:
        rows, columns = self.bases_of(chart)
        self.mix(chart, grid, inverse=True)
        return turn_columns(self.antenna.bases[columns].T, turn_rows(self.frequency.bases[rows].T, grid.conj()))

    def mix(self, chart: Chart, grid: Complex, *, inverse: bool) -> None:
        """Apply a joint chart's mixer in place. A product chart has none."""
        if chart.joint:
            mixers, index = self.mixers, chart.joint - 1
            mix(grid.reshape(len(grid), -1), mixers.support[index], mixers.reflectors[index], mixers.depth, inverse)


class Transform(NamedTuple):
    """The unitary map X = mix(F H Aᵀ) from CSI [layer, subcarrier, tx] to the coefficients of one report."""

    frequency: Complex
    antenna: Complex
    atlas: Atlas
    chart: Chart

    def forward(self, layers: Complex) -> Complex:
        """From CSI to coefficients [layer, row, column]."""
        grid = _times(self.frequency @ layers, self.antenna.T)
        self.atlas.mix(self.chart, grid, inverse=False)
        return np.asarray(grid)

    def backward(self, grid: Complex) -> Complex:
        """H = Fᴴ unmix(X) conj(A)."""
        if self.chart.joint:
            grid = grid.copy()
            self.atlas.mix(self.chart, grid, inverse=True)
        return _times(self.frequency.T @ grid.conj(), self.antenna).conj()
