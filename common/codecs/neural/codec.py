"""A network behind the Codec interface."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from common.codecs.base import Arrays, Codec, Decoder, Encoder, Learned, Role, Spec, require_array, require_setting
from common.codecs.neural.coder import DEFAULT_BITS, GAIN_BITS, NetworkDecoder, NetworkEncoder
from common.codecs.neural.front_end import DelayCut
from common.codecs.neural.options import MAX_DENSE_WEIGHTS, NetworkOptions, Sizes, choose_sizes, half_of
from common.codecs.neural.quantizer import Quantizer
from common.codecs.options import CodecOptions, FeedbackRate, TrainSettings
from common.codecs.points import Entry, Skipped, Trained, Trials
from common.codecs.shared.flops import fft
from common.core.errors import MlcfError, ModelError, SettingsError
from common.core.messages import Message, setting
from common.core.types import Complex, Progress, Real, Shape

if TYPE_CHECKING:
    from common.codecs.neural.layers import Autoencoder

INSTALL_COMMAND = 'pip install ".[neural]"'
_MEAN_BITS = 3
"""A budget is best spent on about this many bits a value."""


def require_torch(codec: str) -> None:
    """Raise `SettingsError`, with the command that installs it, if PyTorch is missing."""
    if find_spec("torch") is None:
        raise SettingsError(
            f"the codec {codec} needs PyTorch, which the extra mlcf-link[neural] brings. "
            f"Install it from a checkout of mlcf-link with: {INSTALL_COMMAND}"
        )


class NetworkCodec(Codec):
    """An autoencoder of images in angle and delay. A subclass only builds the layers."""

    Options: ClassVar[type[CodecOptions]] = NetworkOptions
    searched = ("ratio",)
    targets = ("channel",)
    sends_floats = True

    @abstractmethod
    def network(self, sizes: Sizes) -> "Autoencoder":
        """New layers. Import PyTorch inside this method, so that listing the codecs does not."""

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        require_torch(options.codec)
        from common.codecs.neural.learning import learn

        return learn(self.network, data, validation, options, progress)

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return NetworkEncoder(*self._load(spec, arrays, "encoder"))

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return NetworkDecoder(*self._load(spec, arrays, "decoder"))

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.budget is not None and rate.budget <= GAIN_BITS:
            raise SettingsError(f"a network needs a budget of more than the {GAIN_BITS} bits of its gain")
        return FeedbackRate(bits=DEFAULT_BITS) if rate.bits is None and rate.budget is None else rate

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        """The DFT to angle and delay, and what PyTorch counts of the layers."""
        from common.codecs.neural.counting import flops_of

        (cut, quantizer, layers), (rx, subcarriers, tx) = self._load(spec, arrays, role), shape
        given = np.zeros((1, 2, len(cut.taps), tx) if role == "encoder" else (1, len(quantizer.centre)))
        return rx * (fft(subcarriers * tx, subcarriers * tx) + flops_of(lambda: layers(given)))

    def snapshots_wanted(self, options: TrainSettings, shape: Shape) -> int:
        # This is asked before any snapshot is read or drawn, so it is the time to refuse.
        require_torch(options.codec)
        own = options.own(NetworkOptions)
        choose_sizes(own, *shape[1:])
        return own.examples

    def remedy(self, options: TrainSettings) -> str:
        return Message(f"more data or a larger {setting('ratio')}")

    def operating_points(self, trials: Trials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        """A network is trained for each budget, and each budget then takes the best of them all on validation."""
        require_torch(trials.options.codec)
        _, rx, subcarriers, tx = trials.training.shape
        inputs = 2 * tx * (trials.options.own(NetworkOptions).taps or half_of(subcarriers))
        whole, most = 2 * subcarriers * tx, min(inputs, MAX_DENSE_WEIGHTS // inputs)
        lengths = {budget: min(math.ceil((budget - GAIN_BITS) // rx / _MEAN_BITS), most) for budget in budgets}
        models: dict[int, Trained] = {}
        failures = {}
        for values in sorted({values for values in lengths.values() if values > 0}):
            try:
                models[values] = trials.train(f"with {values} values", ratio=values / whole)
            except MlcfError as error:
                failures[values] = error.message
        for budget, values in lengths.items():
            if values not in models:
                yield Skipped(budget, failures.get(values, f"its smallest payload has {GAIN_BITS + rx} bits"))
                continue
            rate = FeedbackRate(budget=budget)
            losses = {length: trials.validate(each.model, rate).loss for length, each in models.items()}
            best = min(losses, key=losses.__getitem__)
            setting = {"ratio": f"{best}/{whole}"}
            if details := models[best].model.training.get("details"):
                setting["training"] = details["outcome"]  # an undertrained rival must show in the table itself
            yield Entry(budget, models[best], rate, setting)

    def _load(
        self, spec: Spec, arrays: Arrays, half: Literal["encoder", "decoder"]
    ) -> tuple[DelayCut, Quantizer, Callable[[Real], Real]]:
        require_torch(spec.codec)
        from common.codecs.neural.weights import load_half

        if spec.tx is None:
            raise ModelError(f"a {spec.codec} model must state its number of antennas")
        taps = require_array(arrays, "taps", (require_setting(spec, "taps", 1, spec.subcarriers),), "i")
        if len(np.intersect1d(taps, np.arange(spec.subcarriers))) < len(taps):
            raise ModelError(f"the model's array 'taps' must hold different taps from 0 to {spec.subcarriers - 1}")
        sizes = Sizes(len(taps), spec.tx, require_setting(spec, "values", 1, 2 * len(taps) * spec.tx))
        quantizer = Quantizer.from_arrays(arrays, sizes.values)
        return DelayCut(spec.subcarriers, taps), quantizer, load_half(self.network, sizes, half, arrays)
