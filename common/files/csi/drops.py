"""A network's drop in a file of any format: the channel from each cell to each UE."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from common.cautions.causes import likely_cause, ranges
from common.cautions.giveaway import measure_giveaway
from common.core.errors import DataError
from common.core.messages import Message
from common.core.types import Complex, Progress, no_progress
from common.files.csi.corrections import CorrectedSnapshots
from common.files.csi.drop_layout import DropAdvisor, resolve_drop_layout
from common.files.csi.formats import NPY, named_errors
from common.files.csi.layout import UnclearAxesError
from common.files.csi.options import ReadOptions
from common.files.csi.reader import open_chosen
from common.files.csi.snapshots import StoredSnapshots
from common.files.csi.storage import Scratch
from common.files.csi.variables import Variable


class DropFile:
    """[ue, cell, rx, subcarrier, tx], read a UE at a time. Of any other axis, such as time, it takes the first step.

    `description` says how it is read, and the `warning` of `stored.layout` why its axes are in doubt.
    If it `is_plain`, `numpy.load` gives the very same array.
    """

    def __init__(self, file_format: str, variable: Variable, stored: CorrectedSnapshots) -> None:
        self.stored, layout = stored, stored.layout
        labels = [layout.labels[axis] for axis in layout.counting]
        numbers = np.arange(len(stored)).reshape([layout.sizes[axis] for axis in layout.counting])
        links = numbers.transpose(sorted(range(len(labels)), key=lambda k: {"ue": 0, "cell": 1}.get(labels[k], 2)))
        self._links = links.reshape(layout.count("ue"), layout.count("cell"), -1)[..., 0]
        self.shape: tuple[int, ...] = (*self._links.shape, *stored.shape[1:])
        # The reader's DFT is unitary, but a path loss is that of the sum of the taps.
        self._scale = math.sqrt(layout.size("subcarrier")) if stored.from_delays else 1.0
        steps = ["rx and tx exchanged"] * layout.uplink + stored.said
        steps += ["each link given the summed power of its taps"] * stored.from_delays
        steps += [
            f"only the first of {size} along {label}"
            for label, size in zip(labels, numbers.shape, strict=True)
            if size > 1 and label not in ("ue", "cell")
        ]
        said = f", with {' and '.join(steps)}" if steps else ""
        self.description = Message(
            f"{file_format}, {variable} read as [{', '.join(layout.labels)}] ({layout.source}){said}"
        )
        self.is_plain = file_format == NPY and layout.assumed and not (steps or variable.stored_shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Complex]:
        return (self._scale * self.stored.read(links) for links in self._links)

    def oddities(self, links: Complex) -> Iterator[str]:
        """The reader's warnings about a sample [n, rx, subcarrier, tx] of the links."""
        stored, giveaway = self.stored, measure_giveaway(links)
        if cause := likely_cause(
            links, giveaway, from_delays=stored.from_delays, numbers=stored.subcarriers, removed=stored.offset
        ):
            yield cause
        if len(dead := np.flatnonzero(~links.any(axis=(0, 1, 2)))):
            yield f"the tx antennas {ranges(dead)} (counting from 0) are zero in every link"


@contextmanager
def open_drop_file(path: Path, options: ReadOptions, name: str, progress: Progress = no_progress) -> Iterator[DropFile]:
    """The steps of `open_csi` up to the corrections. Any `DataError` in its block starts with `name`."""
    with Scratch(progress) as scratch, named_errors(name):
        file_format, variable = open_chosen(path, options, scratch, progress)
        parts = variable.load(scratch)
        advisor = DropAdvisor(variable, parts, options)
        try:
            layout = resolve_drop_layout(variable, options)
        except UnclearAxesError as error:
            raise DataError(f"{error}. {Message(advisor.after_refusal(error.refused)).marked}") from None
        if {"layer", "subband"} & set(layout.labels):
            raise DataError("layers and subbands are for eigenvectors, but a network needs channels with path loss")
        layout = replace(layout, warning=next(advisor.doubts(layout), None))
        stored = CorrectedSnapshots(StoredSnapshots(variable, parts, layout, scratch), options)
        yield DropFile(file_format, variable, stored)
