"""The training loop of every network: Adam on a cosine schedule, with validation and checkpoints."""

import math
import time
from copy import deepcopy
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from common.codecs.neural.checkpoint import Checkpoint
from common.codecs.neural.history import History, Length
from common.codecs.neural.klt import klt_axes
from common.codecs.neural.layers import Autoencoder
from common.codecs.neural.weights import apply
from common.core.types import Progress, Real, Step
from common.mimo.metrics import decibels

_DENSE_RATE, _MOST_DENSE_RATE = 6e-3, 2e-3
"""The dense layers' peak step is in proportion to what the start misses: large steps would only spoil a good one."""
_POOR = 0.01
"""The KLT is a poor start if it misses more than this share of the energy, and more than the cut does."""
_WARM_UP_STEPS = 20
_FIRST_LOOK = 50
"""A round also ends after this many steps, since a network that starts at its limit needs no more."""
_PROGRESS_SECONDS = 1


@dataclass(frozen=True, eq=False)
class ImageSet:
    """`images` [image, re/im, tap, angle] of unit-power snapshots, in which an image had a mean `energy` uncut."""

    images: Real
    energy: float

    @property
    def cut_loss(self) -> float:
        """The mean energy of an image's taps that were cut."""
        kept = np.einsum("ictn,ictn->i", self.images, self.images).mean(dtype=np.float64)
        return max(self.energy - float(kept), 0)

    def nmse_db(self, squared_error: float, cut_loss: float) -> float:
        return decibels((squared_error + cut_loss) / self.energy)


class Training:
    """Fits `network` to `learning`. `validation` chooses which round's weights are kept."""

    def __init__(
        self, network: Autoencoder, learning: ImageSet, validation: ImageSet, length: Length, seed: int, stage: str
    ) -> None:
        self._network, self._learning, self._validation = network, learning, validation
        self._length, self._seed, self._stage = length, seed, stage
        self._cut_losses = learning.cut_loss, validation.cut_loss
        self.history = History(validation.nmse_db(0, self._cut_losses[1]))
        self._best: dict[str, Tensor] = {}
        dense = {parameter: None for layer in network.dense_layers() for parameter in layer.parameters()}
        others = [parameter for parameter in network.parameters() if parameter not in dense]
        self._device = next(iter(dense)).device
        groups = [{"params": list(dense)}, {"params": others}]
        self._optimizer = torch.optim.Adam(groups, fused=self._device.type in ("cpu", "cuda"))
        self._clocks = time.monotonic(), time.process_time()

    def restore(self, checkpoint: Checkpoint, *, even_if_finished: bool) -> bool:
        """Take up an earlier training. Unless told otherwise, only one of the same length that was cut short."""
        state = checkpoint.load()
        if not state or not (even_if_finished or (state["length"] == asdict(self._length) and not state["finished"])):
            return False
        self._network.load_state_dict(state["network"])
        self._optimizer.load_state_dict(state["optimizer"])
        self._best, self.history = state["best"], History(**state["history"])
        return True

    def start(self, kind: Literal["auto", "klt", "random"]) -> None:
        """Begin as a projection, whose error is the first point of the curve.

        The KLT is a local optimum that training is slow to leave. That is welcome where it is good. Where it is poor, a
        random projection keeps something of every path, and the decoder learns to recover them.
        """
        history, (values, inputs) = self.history, self._network.dense_layers()[0].weight.shape
        if kind != "random":
            self._project_onto(klt_axes(self._learning.images, values))
            history.klt_nmse_db = history.best_nmse_db
        if kind == "random" or (kind == "auto" and self._missed > max(_POOR, 10 ** (history.cut_nmse_db / 10))):
            history.start, history.curve = "random", []
            noise = np.random.default_rng(self._seed).standard_normal((inputs, values), np.float32)
            self._project_onto(np.linalg.qr(noise).Q.T)

    def run(self, checkpoint: Checkpoint, progress: Progress) -> None:
        """After `start` or `restore`, train to the end and leave the network with its best weights."""
        while not self._finished:
            self._validate(self._round(progress))
            state = {"network": self._network.state_dict(), "optimizer": self._optimizer.state_dict()}
            course = {"history": asdict(self.history), "length": asdict(self._length), "finished": self._finished}
            checkpoint.save({**state, **course, "best": self._best})
            progress(self._step(self.history.curve[-1]["validation"]))
        self._network.load_state_dict(self._best)
        self._network.eval()

    @property
    def _share(self) -> float:
        """How much of its length the training has used."""
        return float(getattr(self.history, self._length.unit) / self._length.total)

    @property
    def _missed(self) -> float:
        """The share of the energy that the start loses on top of the cut."""
        return float(10 ** (self.history.curve[0]["validation"] / 10) - 10 ** (self.history.cut_nmse_db / 10))

    @property
    def _finished(self) -> bool:
        return (self._share >= 1 and self.history.steps > 0) or self.history.at_limit or self.history.diverged

    def _project_onto(self, axes: Real) -> None:
        self._network.start_from(torch.from_numpy(axes))
        self._validate(None)

    def _round(self, progress: Progress) -> float:
        """Learn until the next validation is due, and give the mean squared error on the way."""
        rounds, shown = self._length.rounds, -math.inf
        current = math.floor(self._share * rounds)
        errors: list[float] = []
        self._network.train()
        while not errors or (math.floor(self._share * rounds) == current and math.isfinite(errors[-1])):
            if self.history.seconds >= shown + _PROGRESS_SECONDS:
                shown = self.history.seconds
                progress(self._step())
            errors.append(self._learn_from_a_batch())
            self._read_clocks()
            if self.history.steps == _FIRST_LOOK:
                break
        return sum(errors) / len(errors)

    def _learn_from_a_batch(self) -> float:
        network = self._network
        warmth = min((self.history.steps + 1) / _WARM_UP_STEPS, 1)
        scale = warmth * (1 + math.cos(math.pi * min(self._share, 1))) / 2
        dense_rate = min(max(_DENSE_RATE * self._missed, 0), _MOST_DENSE_RATE)
        for group, peak in zip(self._optimizer.param_groups, (dense_rate, network.rate), strict=True):
            group["lr"] = scale * peak
        error, loss = network.losses(self._batch())
        self._optimizer.zero_grad()
        loss.backward()
        self._optimizer.step()
        self.history.steps += 1
        return float(error.item())

    def _batch(self) -> Tensor:
        """Random images, each at a fresh common phase. They depend on the step alone, so resuming changes nothing."""
        rng = np.random.default_rng([self._seed, self.history.steps])
        chosen = self._learning.images[rng.integers(len(self._learning.images), size=self._network.batch)]
        phases = np.exp(2j * np.pi * rng.random((len(chosen), 1, 1))).astype(np.complex64)
        turned = (chosen[:, 0] + 1j * chosen[:, 1]) * phases
        return torch.from_numpy(np.stack([turned.real, turned.imag], axis=1)).to(self._device)

    def _validate(self, training_error: float | None) -> None:
        history, images = self.history, self._validation.images
        error = float(np.sum((apply(self._network.eval(), images) - images) ** 2, dtype=np.float64)) / len(images)
        self._read_clocks()
        if not math.isfinite(error + (training_error or 0)):
            history.diverged = True
            return
        nmse_db = self._validation.nmse_db(error, self._cut_losses[1])
        if nmse_db < history.best_nmse_db:
            self._best = deepcopy(self._network.state_dict())
        training = None if training_error is None else self._learning.nmse_db(training_error, self._cut_losses[0])
        history.curve.append(
            {"steps": history.steps, "cpu_seconds": history.cpu_seconds, "training": training, "validation": nmse_db}
        )

    def _read_clocks(self) -> None:
        before, self._clocks = self._clocks, (time.monotonic(), time.process_time())
        self.history.seconds += self._clocks[0] - before[0]
        self.history.cpu_seconds += self._clocks[1] - before[1]

    def _step(self, loss: float | None = None) -> Step:
        total = math.ceil(self._length.total)
        return Step(self._stage, min(round(self._share * total), total), total, loss)
