"""The entropy model as it is stored, and what it means for one budget."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.codecs.atlas.rangecoder import PRECISION, TOTAL
from common.codecs.atlas.stream import Frame, Tables
from common.codecs.atlas.symbols import PLAIN_CLASSES
from common.types import Integers, Real

MIN_BUDGET, DEFAULT_BUDGET, MAX_BUDGET = 32, 768, 8192

RUNGS = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192)
"""Budgets for one rx antenna at which the usual level is stored."""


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

    @cached_property
    def tables(self) -> Tables:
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
        )

    @cached_property
    def chart_lengths(self) -> tuple[Real, Real, Real]:
        return code_lengths(self.joint), code_lengths(self.frequency), code_lengths(self.antenna)

    def frame(self, budget: int, layers: int, *, directions: bool) -> Frame:
        usual, table = self.levels[rung(budget, layers)].tolist()
        steps_per_octave = 0 if directions else 2 if budget < 64 else 4 if budget < 384 else 8 if budget < 2048 else 16
        return Frame(budget, usual, min(table, PLAIN_CLASSES - 1), steps_per_octave)


def rung(budget: int, layers: int) -> int:
    """The highest rung that the budget of one layer reaches."""
    return max(bisect_right(RUNGS, budget // layers) - 1, 0)


def scan_limit(budget: int) -> int:
    """Coefficients past this many are never coded, which bounds the time that any payload takes."""
    return 256 + 3 * budget // 2


def code_lengths(frequencies: Integers) -> Real:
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
