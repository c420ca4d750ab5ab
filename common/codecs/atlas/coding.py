"""The entropy model as it is stored, and what it means for one budget."""

from bisect import bisect_right
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from common.codecs.atlas.rangecoder import PRECISION, TOTAL
from common.codecs.atlas.stream import NO_PREFIX, Frame, Tables
from common.codecs.atlas.symbols import PLAIN_CLASSES
from common.codecs.atlas.trellis import STATES
from common.core.types import Integers, Real

MIN_BUDGET, DEFAULT_BUDGET, MAX_BUDGET = 32, 768, 8192

RUNGS = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192)
"""Budgets for one rx antenna at which the usual level is stored."""


class Mode(IntEnum):
    """The first symbol of a payload in format 2: what the report is coded in."""

    LEARNED = 0
    GENERAL = 1
    MEMORY = 2


_MODE_TABLES = np.array([[0, 62, 64, 64], [0, 28, 32, 64], [0, 2, 3, 64]], np.int32) * (TOTAL // 64)


def mode_table(age: int) -> Integers:
    """The cumulative odds of the modes, when memory holds `age` reports.

    Fresh starts come in runs, so after one the next costs about 1 bit. Otherwise the usual mode costs under 0.1 bit.
    """
    return np.asarray(_MODE_TABLES[min(age, 2)])


@dataclass(frozen=True)
class Coding:
    """Frequencies are positive and sum to TOTAL along their last axis."""

    joint: Integers
    frequency: Integers
    antenna: Integers
    indices: Integers
    """[class, quantizer, symbol]"""
    network: Integers
    offsets: Real
    """[class, point]: centroid corrections, in steps."""
    levels: Integers
    """[rung, 2]: the usual level, and the class that codes the difference from it."""
    states: int = STATES
    """The size of the quantizer's trellis."""
    layered: "Coding | None" = None
    """The model for several MIMO layers, if training saw any."""
    general: "Coding | None" = None
    """The model for the general charts."""
    memory: "Coding | None" = None
    """The model for what is left of a report after its prediction from memory."""
    weights: Integers | None = None
    """Only in `memory`: [last weight, weight], the frequencies of the weights that a prediction gets."""

    def of(self, mode: Mode, layers: int) -> "Coding":
        """The model that codes a report of this mode and rank."""
        return (self.layered if layers > 1 else None, self.general, self.memory)[mode] or self

    @cached_property
    def tables(self) -> Tables:
        """The model as the kernels take it. The length of an index that is not zero includes its sign bit."""
        lengths = code_lengths(self.indices)
        lengths[..., 1:] += 1
        return Tables(
            _cumulative(self.joint),
            _cumulative(self.frequency),
            _cumulative(self.antenna),
            _cumulative(self.indices),
            np.array(self.network, np.int32, order="C"),
            np.array(self.offsets, np.float64, order="C"),
            lengths,
            self.states,
        )

    @cached_property
    def chart_lengths(self) -> tuple[Real, Real, Real]:
        """The bits that naming each joint chart (first: none), frequency basis and antenna basis takes."""
        return code_lengths(self.joint), code_lengths(self.frequency), code_lengths(self.antenna)

    @cached_property
    def weight_tables(self) -> tuple[Integers, Real]:
        """`weights` as cumulative frequencies, and as code lengths."""
        assert self.weights is not None
        return _cumulative(self.weights), code_lengths(self.weights)

    @cached_property
    def _listed_levels(self) -> list[list[int]]:
        return list(self.levels.tolist())

    def frame(self, budget: int, layers: int, *, directions: bool, prefix: Integers = NO_PREFIX) -> Frame:
        """The header's layout. A finer step costs one bit more, which only a larger budget repays."""
        usual, table = self._listed_levels[rung(budget, layers)]
        if relative := self.weights is not None:
            steps_per_octave = 2 if budget < 256 * layers else 4 if budget < 1024 * layers else 8
        else:
            steps_per_octave = (
                0 if directions else 2 if budget < 64 else 4 if budget < 384 else 8 if budget < 2048 else 16
            )
        return Frame(budget, usual, min(table, PLAIN_CLASSES - 1), steps_per_octave, prefix, relative)


def rung(budget: int, layers: int) -> int:
    """The highest rung that the budget of one layer reaches."""
    return max(bisect_right(RUNGS, budget // layers) - 1, 0)


def scan_limit(budget: int) -> int:
    """Coefficients past this many are never coded, which bounds the time that any payload takes."""
    return 256 + 3 * budget // 2


def code_lengths(frequencies: Integers) -> Real:
    """-log2(frequency / TOTAL), in bits."""
    return np.ascontiguousarray(PRECISION - np.log2(frequencies.astype(np.float64)))


def to_frequencies(weights: Real) -> Integers:
    """Whole positive numbers in about these proportions that sum to TOTAL along the last axis."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    frequencies = 1 + (shares * (TOTAL - weights.shape[-1])).astype(np.int32)
    largest = np.arange(weights.shape[-1]) == frequencies.argmax(axis=-1, keepdims=True)
    return np.asarray(frequencies + largest * (TOTAL - frequencies.sum(axis=-1, keepdims=True)), np.int32)


def _cumulative(frequencies: Integers) -> Integers:
    cumulative = np.zeros((*frequencies.shape[:-1], frequencies.shape[-1] + 1), np.int32)
    cumulative[..., 1:] = np.cumsum(frequencies, axis=-1)
    return cumulative
