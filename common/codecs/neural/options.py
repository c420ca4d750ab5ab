"""What a user can ask of a network, and the sizes that follow from it."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from common.codecs.options import CodecOptions, Ratio
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import MAX_SUBCARRIERS, ceil_div

DEFAULT_MINUTES = 5
MAX_DENSE_WEIGHTS = 30_000_000
"""Two dense layers of this size in float32 still fit into a model file."""


class NetworkOptions(CodecOptions):
    """The training options of every network."""

    ratio: Ratio = Field(1 / 16, description="the compression ratio, as a fraction such as 1/16")
    taps: int | None = Field(
        None, ge=1, le=MAX_SUBCARRIERS, description="the delay taps that a network sees (default: half of them)"
    )
    minutes: float | None = Field(
        None, gt=0, le=100_000, description=f"the longest time to train a network for (default {DEFAULT_MINUTES})"
    )
    steps: int | None = Field(
        None, ge=1, le=10**9, description="train on this many batches in place of a time, so that a seed repeats"
    )
    examples: int = Field(40_000, ge=1, le=10**7, description="the most snapshots to learn from")
    start: Literal["auto", "klt", "random"] = Field(
        "auto", description="a network's first dense layers: the KLT, a random projection, or whichever suits the data"
    )
    device: str = Field(
        "cpu", pattern=r"^[a-z]{2,12}(:\d{1,2})?$", description="where to train, such as cpu, cuda, cuda:1 or mps"
    )
    resume: bool = Field(False, description="carry on from the last training on this data, up to the new total time")

    @model_validator(mode="after")
    def _check_one_length(self) -> Self:
        if self.minutes and self.steps:
            raise ValueError("give either minutes or steps, not both")
        return self


@dataclass(frozen=True)
class Sizes:
    """A network turns an image [2, taps, angles] into a codeword of `values` real numbers."""

    taps: int
    angles: int
    values: int

    @property
    def inputs(self) -> int:
        return 2 * self.taps * self.angles


def half_of(subcarriers: int) -> int:
    """The delay taps that the paper's networks keep: half of them, rounded up."""
    return ceil_div(subcarriers, 2)


def codeword_length(ratio: float, subcarriers: int, tx: int) -> int:
    """L = ratio x 2 N_f N_t: the ratio is that of the whole snapshot, before the delay cut."""
    return max(1, math.floor(ratio * 2 * subcarriers * tx + 0.5))


def choose_sizes(options: NetworkOptions, subcarriers: int, tx: int) -> tuple[Sizes, list[str]]:
    """The sizes for these options, and notes on whatever had to be adjusted."""
    whole, values = 2 * subcarriers * tx, codeword_length(options.ratio, subcarriers, tx)
    needed = ceil_div(values, 2 * tx)
    sizes = Sizes(options.taps or max(half_of(subcarriers), needed), tx, values)
    if not needed <= sizes.taps <= subcarriers:
        raise SettingsError(
            f"{setting('taps')} must be from {needed} to {subcarriers} for this ratio and CSI; got {sizes.taps}"
        )
    if sizes.inputs * values > MAX_DENSE_WEIGHTS:
        raise SettingsError(
            f"a dense layer from {sizes.inputs:,} to {values:,} values is too large for a model file, which allows "
            f"{MAX_DENSE_WEIGHTS:,} weights: use a smaller {setting('ratio')} or fewer {setting('taps')}"
        )
    notes = []
    if not math.isclose(values, options.ratio * whole):
        notes.append(f"The codeword was rounded to {values} values: a ratio of 1/{whole / values:.4g}.")
    if not options.taps and needed > half_of(subcarriers):
        notes.append(f"Half of the delay taps cannot fill a codeword at this ratio, so {needed} are kept.")
    return sizes, notes
