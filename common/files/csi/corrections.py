"""What is put right in the values once the axes are known: an offset, delays, junk subcarriers, the port order."""

import math
from collections.abc import Callable

import numpy as np

from common.cautions.giveaway import estimate_offset, offset_text, spread_indices
from common.core.errors import DataError
from common.core.messages import setting
from common.core.types import Complex, Integers
from common.files.csi.options import ReadOptions
from common.files.csi.snapshots import CSINET_OFFSET, StoredSnapshots

_OFFSET_SAMPLE_VALUES = 2**22


class CorrectedSnapshots:
    """Stored snapshots after the steps that the layout and the options ask for. `said` describes each step."""

    def __init__(self, stored: StoredSnapshots, options: ReadOptions) -> None:
        self._stored = stored
        self.layout, self.dtype = stored.layout, stored.dtype
        self._steps: list[Callable[[Complex], Complex]] = []
        self.said: list[str] = []
        count, rx, subcarriers, tx = stored.shape
        self.subcarriers: Integers = np.arange(subcarriers)
        """The number in the file of each subcarrier that is kept."""
        if options.drop_subcarriers:
            self.subcarriers = _kept(options.drop_subcarriers, subcarriers)
        self.shape = (count, rx, len(self.subcarriers), tx)
        self.offset: complex | None = None
        self.from_delays = "delay" in self.layout.labels
        if self.from_delays:
            self._remove_offset(options)
            self._add(_to_subcarriers, "the delays taken to subcarriers by a unitary DFT")
            self.said[-1] += " (tx stays in angles)" * self.layout.csinet
        if dropped := subcarriers - len(self.subcarriers):
            self._add(lambda h: h[:, :, self.subcarriers], f"{dropped} of {subcarriers} subcarriers dropped")
        if not self.from_delays:  # after the dropping, so that junk does not enter an estimate
            self._remove_offset(options)
        if options.port_order == "interleaved":
            if tx % 2:
                raise DataError(
                    f"{setting('port_order', 'interleaved')} needs pairs of tx ports, and there are {tx}: leave it out"
                )
            self._add(lambda h: h[..., np.r_[0:tx:2, 1:tx:2]], "the tx ports grouped by polarization")

    def __len__(self) -> int:
        return self.shape[0]

    def read(self, index: Integers) -> Complex:
        values = self._stored.read(index)
        with np.errstate(over="ignore", invalid="ignore"):  # opening reports what is not finite
            for step in self._steps:
                values = step(values)
        return np.ascontiguousarray(values, self.dtype)

    def _add(self, step: Callable[[Complex], Complex], said: str) -> None:
        self._steps.append(step)
        self.said.append(said)

    def _remove_offset(self, options: ReadOptions) -> None:
        given = options.offset
        if given == "each":
            self.dtype = np.dtype(np.complex128)
            self._add(_without_own_means, "each snapshot's own mean removed")
            return
        if given == "auto":
            most = _OFFSET_SAMPLE_VALUES // math.prod(self._stored.shape[1:])
            offset = estimate_offset(self.read(spread_indices(len(self), most)))
        elif isinstance(given, str):
            offset = complex(given)
        elif given is not None or self.layout.csinet:
            offset = (CSINET_OFFSET if given is None else given) * (1 + 1j)
        else:
            return

        def centred(values: Complex) -> Complex:
            result = np.subtract(values, offset, dtype=np.complex128)
            if given and math.prod(values.shape[1:]) > 1:
                # A snapshot of one value throughout is empty. What rounding leaves of it would be trivial to code.
                result[(values == values[:, :1, :1, :1]).all(axis=(1, 2, 3))] = 0
            return result

        self.offset, self.dtype = offset, np.dtype(np.complex128)
        self._add(centred, f"{offset_text(offset)} removed")


def _without_own_means(values: Complex) -> Complex:
    # Taking one value off first leaves an empty snapshot exactly zero.
    values = np.subtract(values, values[:, :1, :1, :1], dtype=np.complex128)
    return np.asarray(values - values.mean(axis=(1, 2, 3), keepdims=True))


def _to_subcarriers(delays: Complex) -> Complex:
    return np.fft.fft(delays, axis=2, norm="ortho")


def _kept(dropped: str, subcarriers: int) -> Integers:
    keep = np.ones(subcarriers, bool)
    for word in dropped.split(","):
        bounds = [int(bound) if bound else None for bound in word.split(":")]
        if any(abs(bound or 0) > subcarriers for bound in bounds) or bounds == [subcarriers]:
            raise DataError(
                f"{setting('drop_subcarriers')} names {word}, but the subcarriers are 0 to {subcarriers - 1}"
            )
        chosen = np.arange(subcarriers)[slice(*bounds) if ":" in word else [int(word)]]
        if not len(chosen):
            raise DataError(
                f"the range {word} in {setting('drop_subcarriers')} is empty: it ends before its second number"
            )
        keep[chosen] = False
    if not keep.any():
        raise DataError(f"{setting('drop_subcarriers')} leaves none of the {subcarriers} subcarriers")
    return np.flatnonzero(keep)
