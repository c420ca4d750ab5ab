"""What both ends remember of a UE, and how a report changes it. All of it is whole numbers: see `exact`.

Memory starts from the chart of a fresh report. It holds the last decoded coefficients, three running energies of each,
and, for a product chart, bases that turn towards this UE's own covariances. Amplitudes count 2^-FRACTION_BITS of the
last report's step, and energies 2^-FRACTION_BITS of its square, so the channel's scale appears only in `step`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.atlas.charts import Atlas, Transform, turn_rows
from common.codecs.atlas.coding import Mode
from common.codecs.atlas.context import HIGHEST_PRIOR, LOWEST_PRIOR
from common.codecs.atlas.exact import (
    MAX_LOG,
    ONE,
    ONE_BITS,
    POWERS,
    diagonalise,
    energy,
    log_of,
    logarithm,
    reorthonormalised,
    shifted,
)
from common.codecs.atlas.stream import ALL_OCTAVES, Chart
from common.codecs.atlas.symbols import OCTAVE
from common.core.jit import for_kernel, in_place, inner
from common.core.types import Complex, Integers, Real
from common.mimo.layers import MAX_RANK

FRACTION_BITS = 8
FRACTION = 1 << FRACTION_BITS
MAX_AMPLITUDE = 1 << 22
MAX_ENERGY_LOG = 37 * OCTAVE
"""These two limits keep every product with a basis exact. They allow a coefficient of 2^14 steps."""

MAX_CHANGE = 3
"""The step moves by at most this many octaves from one report to the next."""

MAX_COEFFICIENTS, MAX_ADAPTED = 12_288, 32
"""How many coefficients are remembered, and how many coordinates of an axis adapt. A state stays under 210 kB."""

WEIGHT_BITS = 6
WEIGHTS = np.array([64, 62, 59, 54, 48, 40, 29, 14, 0, 68], np.float64)
"""The weights of a prediction, in 64ths. They lie closest near 1, where an error in the weight costs most."""

PHASES, _PHASOR_BITS = 256, 14
PHASORS = shifted(np.exp(2j * np.pi * np.arange(PHASES) / PHASES), -_PHASOR_BITS)
"""No entry lies near a tie, so every machine's `exp` rounds to the same table."""

HINTS = 8
SIGNAL, SURPRISE, ERROR = range(3)
"""The energies of a coefficient: its own, that of its residual, and the error that its last coding left."""

SPAN = 16
"""The covariances average over about this many reports."""

_SPANS = 8, 4, 1
_CODED_ERROR = 141  # 0.55 squared steps: what the trellis leaves of a complex value
_TRACE_BITS = 27
_KEPT_SHARE_LOG = -5  # 0.8: about the share of a direction's energy that a fresh report conveys
_FRACTION_LOG = FRACTION_BITS * OCTAVE


class OwnBasis(NamedTuple):
    """One axis of a UE's own chart."""

    rows: Complex
    """The turn from the first report's chart, in units of 1 / ONE."""
    covariance: Complex
    """In the turned coordinates, with a trace of about 2^27."""


class Expectation(NamedTuple):
    """What a report is coded against. All is [layer, row, column], in the last report's steps."""

    mean: Complex
    """In units of 1 / FRACTION."""
    priors: Integers
    hints: Integers


@dataclass(frozen=True)
class Memory:
    """The state of one UE."""

    mode: Mode
    """Whether `chart` is a learned or a general one."""
    chart: Chart
    age: int
    """The reports taken in, up to SPAN."""
    step: int
    """OCTAVE log2 of the last report's step."""
    weights: tuple[int, ...]
    """For each of MAX_RANK layers, the index of the last weight."""
    values: Complex
    """[layer, row, column]: the leading rows and columns of the grid."""
    energies: Integers
    """[kind, layer, row, column], as logarithms."""
    frequency: OwnBasis
    antenna: OwnBasis
    centre: int = 0
    """Like the chart, it is that of the last fresh report."""

    def transform(self, atlas: Atlas) -> Transform:
        """To this UE's own coordinates. Floating point is safe here: nothing flows back into the state."""
        base = atlas.transform(self.chart, self.centre)
        frequency, antenna = ((axis.rows * (1 / ONE)).astype(np.complex64) for axis in (self.frequency, self.antenna))
        return base._replace(frequency=turn_rows(frequency, base.frequency), antenna=turn_rows(antenna, base.antenna))

    def with_layers(self, layers: int) -> "Memory":
        """With at least `layers` layers. A new one is not known at all, and is as strong as the last."""
        if (new := layers - len(self.values)) <= 0:
            return self
        values = np.concatenate([self.values, np.zeros((new, *self.values.shape[1:]), np.complex128)])
        unknown = np.broadcast_to(self.energies[SIGNAL, -1], (3, new, *values.shape[1:]))
        return replace(self, values=values, energies=np.concatenate([self.energies, unknown], axis=1))

    def phases(self) -> int:
        """How many common phases a whole channel chooses from: enough to leave an error of a few squared steps."""
        steps_log = int(logarithm(np.rint(energy(self.values) / FRACTION**2).sum())) // (2 * OCTAVE)
        return min(max(1 << steps_log, 8), PHASES)

    def expect(self, shape: tuple[int, ...], weights: list[int], phase: int) -> Expectation:
        """The prediction w exp(jφ) x of each remembered coefficient x, and a first guess at its residual's variance:

            v = w² error + (1 - w²) signal / 2 + surprise / 4

        The context model refines v with the hints. `weights` are indices, one for each layer or one for all.
        """
        values = self.values[: shape[0]]
        weight = np.resize(WEIGHTS[weights], len(values))
        priors, hints = np.empty(values.shape, np.int32), np.empty((HINTS, *values.shape), np.int32)
        _guess_variances(values, self.energies, weight, self.age, bool(self.chart.joint), priors, hints)
        mean = shifted(values * (weight * PHASORS[phase])[:, None, None], WEIGHT_BITS + _PHASOR_BITS)
        return Expectation(padded(mean, shape), padded(priors, shape, -_FRACTION_LOG), padded(hints, shape))

    def updated(self, expected: Expectation, residual: Complex, change: int, weights: list[int]) -> "Memory":
        """After a report whose step is 2^(change / OCTAVE) times the last, and whose `residual` is in its own steps."""
        layers, age = len(residual), min(self.age + 1, SPAN)
        values, energies = self.values.copy(), np.empty(self.energies.shape)
        error = np.empty((layers, *values.shape[1:]))
        _take_in(
            expected.mean, expected.priors, for_kernel(residual), change, age, self.energies, values, energies, error
        )

        frequency, antenna = self.frequency, self.antenna
        if not self.chart.joint:
            latest = values[:layers]
            row_turn, frequency = _adapted(frequency, latest.swapaxes(1, 2), error.sum(axis=(0, 2)), age)
            column_turn, antenna = _adapted(antenna, latest, error.sum(axis=(0, 1)), age)
            values = _limited(_turned(row_turn, column_turn, values, ONE_BITS))
            shares = (shifted(energy(turn), 2 * ONE_BITS - 14) for turn in (row_turn, column_turn))
            energies = _turned(next(shares), next(shares), energies, 14)
        step = min(max(self.step + change, ALL_OCTAVES[0] * OCTAVE), ALL_OCTAVES[1] * OCTAVE)
        latest_weights = (*weights, *self.weights[len(weights) :])
        logs = np.minimum(logarithm(energies), MAX_ENERGY_LOG)
        return Memory(self.mode, self.chart, age, step, latest_weights, values, logs, frequency, antenna, self.centre)


@in_place
def _guess_variances(
    values: Complex, logs: Integers, weights: Real, age: int, is_joint: bool, priors: Integers, hints: Integers
) -> None:
    whole = 1 << 2 * WEIGHT_BITS
    for layer in range(len(values)):
        kept, total = min(weights[layer] ** 2, whole), 0.0
        lost = whole + 40 - kept  # 1% more, since even a still channel has noise
        for row, column in np.ndindex(values.shape[1:]):
            total += POWERS[logs[SIGNAL, layer, row, column]]
        for row, column in np.ndindex(values.shape[1:]):
            own, hint, value = logs[:, layer, row, column], hints[:, layer, row, column], values[layer, row, column]
            variance = 4 * kept * POWERS[own[ERROR]] + 2 * lost * POWERS[own[SIGNAL]] + whole * POWERS[own[SURPRISE]]
            prior = log_of(variance) - (2 * WEIGHT_BITS + 2) * OCTAVE - _FRACTION_LOG
            priors[layer, row, column] = min(max(prior, LOWEST_PRIOR), HIGHEST_PRIOR)
            for kind in range(3):
                hint[kind] = own[kind] - _FRACTION_LOG
            hint[3] = log_of(value.real**2 + value.imag**2 + FRACTION**2 // 4) - 2 * _FRACTION_LOG
            hint[4], hint[5] = log_of(lost) - 2 * WEIGHT_BITS * OCTAVE, log_of(age)
            hint[6], hint[7] = log_of(total) - _FRACTION_LOG, 2 * OCTAVE * is_joint


@in_place
def _take_in(
    mean: Complex,
    priors: Integers,
    residual: Complex,
    change: int,
    age: int,
    logs: Integers,
    values: Complex,
    energies: Real,
    errors: Real,
) -> None:
    """Bring `values` and the `energies` of these `logs` to the new step, and add what the report has told."""
    rescaling = POWERS[20 * OCTAVE - change] / (1 << 20)
    for at in np.ndindex(values.shape):
        for kind in range(3):
            energies[kind][at] = POWERS[min(max(logs[kind][at] - 2 * change, 0), MAX_ENERGY_LOG)]
        if at[0] >= len(residual):
            values[at] = _amplitude(values[at], rescaling, 0j)
            continue
        sent = _amplitude(residual[at], FRACTION, 0j)
        value = values[at] = _amplitude(mean[at], rescaling, sent)
        # A coefficient of variance v that was left at zero keeps an error of about v / (v + 1) squared steps.
        variance = int(POWERS[min(max(int(priors[at]) + _FRACTION_LOG - 2 * change, 0), MAX_LOG)])
        errors[at] = _CODED_ERROR if sent else variance * FRACTION // (variance + FRACTION)
        for kind, each in enumerate((value, sent, 0j)):
            seen = np.rint((each.real**2 + each.imag**2) / FRACTION) + errors[at]
            energies[kind][at] += np.rint(
                (seen - energies[kind][at]) * (FRACTION // min(_SPANS[kind], age + 1)) / FRACTION
            )


@inner
def _amplitude(value: Any, scale: float, added: complex) -> complex:
    """`value` times `scale`, rounded, with `added`, and within the limit."""
    real, imaginary = np.rint(value.real * scale) + added.real, np.rint(value.imag * scale) + added.imag
    return complex(min(max(real, -MAX_AMPLITUDE), MAX_AMPLITUDE), min(max(imaginary, -MAX_AMPLITUDE), MAX_AMPLITUDE))


def first_memory(
    mode: Mode, chart: Chart, grid: Complex, priors: Integers, step: int | None, centre: int = 0
) -> Memory:
    """The memory of a fresh report: its `grid` in steps, and the chart's `priors` in squared steps.

    Directions name no `step`. Theirs follows from their known power.
    """
    rows, columns = window(grid.shape, directions=step is None)
    if step is None:
        total = np.rint(energy(_limited(shifted(grid.astype(np.complex128), -FRACTION_BITS))) / FRACTION**2).sum()
        step = int(logarithm(grid.size) + _KEPT_SHARE_LOG - logarithm(total)) // 2
    logs = np.clip(priors[:, :rows, :columns] + _FRACTION_LOG, 0, MAX_ENERGY_LOG)
    bases = []
    for size, others in zip(adapted_sizes(chart, rows, columns), ((0, 2), (0, 1)), strict=True):
        variances = np.diag(POWERS[logs].sum(axis=others)[:size]).astype(np.complex128)
        bases.append(OwnBasis(ONE * np.eye(size, dtype=np.complex128), _unit_trace(variances)))
    nothing = np.zeros(logs.shape, np.complex128)
    blank = Memory(mode, chart, 0, step, (2,) * MAX_RANK, nothing, np.stack([logs] * 3), bases[0], bases[1], centre)
    return blank.updated(Expectation(nothing, priors, logs), grid, 0, [])


def window(shape: tuple[int, ...], *, directions: bool) -> tuple[int, int]:
    """The leading rows and columns of a grid that are remembered. For directions they do not depend on the rank."""
    layers, rows, columns = shape
    room = MAX_COEFFICIENTS // (MAX_RANK if directions else layers)
    rows = min(rows, max(math.isqrt(room), room // columns))
    return rows, min(columns, room // rows)


def adapted_sizes(chart: Chart, rows: int, columns: int) -> tuple[int, int]:
    """How many coordinates of each axis adapt. A mixer has merged the axes, so a joint chart keeps a token one."""
    return (1, 1) if chart.joint else (min(rows, MAX_ADAPTED), min(columns, MAX_ADAPTED))


def padded(array: NDArray[Any], shape: tuple[int, ...], fill: int = 0) -> NDArray[Any]:
    """A remembered window [..., row, column], extended to the rows and columns of the whole grid."""
    if array.shape[-2:] == shape[-2:]:
        return array
    whole = np.full((*array.shape[:-2], *shape[-2:]), fill, array.dtype)
    whole[..., : array.shape[-2], : array.shape[-1]] = array
    return whole


def _limited(values: Complex) -> Complex:
    return np.asarray(values.view(np.float64).clip(-MAX_AMPLITUDE, MAX_AMPLITUDE)).view(np.complex128)


def _turned(rows: Complex, columns: Complex, grid: NDArray[Any], bits: int) -> NDArray[Any]:
    """`rows` and `columns`, which count 2^-bits, applied to the leading rows and columns of `grid`, in place."""
    grid[..., : len(rows), :] = shifted(rows @ grid[..., : len(rows), :], bits)
    grid[..., : len(columns)] = shifted(grid[..., : len(columns)] @ columns.T, bits)
    return grid


def _unit_trace(covariance: Complex) -> Complex:
    """Scaled to a trace of about 2^27, so that every report counts alike, however strong."""
    covariance = shifted(covariance, int(covariance.real.trace()).bit_length() - _TRACE_BITS)
    return shifted(
        covariance * ((1 << _TRACE_BITS + 16) // max(int(covariance.real.trace()), 1 << _TRACE_BITS - 1)), 16
    )


def _adapted(basis: OwnBasis, grid: Complex, errors: Real, age: int) -> tuple[Complex, OwnBasis]:
    """The turn that follows one more report along the last axis of `grid`, and the basis after it.

        C <- C + (sum of x xᴴ over the lines x + diag(errors) - C) / (age + 1),    then C <- R C Rᴴ and U <- R U

    The errors stand for what the report left out. Without them a direction that was never coded would fade away.
    """
    size = len(basis.rows)
    lines = shifted(grid[..., :size].reshape(-1, size), FRACTION_BITS // 2)
    latest = _unit_trace(lines.T @ lines.conj() + np.diag(errors[:size]))
    turn, covariance = diagonalise(basis.covariance + shifted((latest - basis.covariance) * (4096 // (age + 1)), 12))
    return turn, OwnBasis(reorthonormalised(shifted(turn @ basis.rows, ONE_BITS)), covariance)
