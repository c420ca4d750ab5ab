"""The autoencoder behind the Codec interface."""

import time
from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from common import Codec, Decoder, Encoder, FeedbackRate, Learned, ModelError, SettingsError, Spec, TrainOptions
from common.codecs import Arrays, require_array, require_setting
from common.core.types import Complex, Progress, Shape
from common.mimo.metrics import rms, unit_power
from csinet_codec.network import Window, decoder_network, encoder_network
from csinet_codec.payload import pack, payload_bits, unpack
from csinet_codec.training import fit

DEFAULT_BITS, MAX_BITS = 4, 8
MAX_LATENT, MAX_EPOCHS = 4096, 100_000
_WINDOW_SNAPSHOTS = 500


class CsiNetCodec(Codec):
    def train(self, data: Complex, validation: Complex, options: TrainOptions, progress: Progress) -> Learned:
        if options.target != "channel":
            raise SettingsError("csinet codes the whole channel: leave out --target")
        latent, epochs = _option(options, "latent", 124, MAX_LATENT), _option(options, "epochs", 10, MAX_EPOCHS)
        subcarriers, tx = data.shape[2:]
        window = Window.strongest(data[:_WINDOW_SNAPSHOTS])
        sizes = len(window.taps), tx, latent
        started = time.perf_counter()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(options.seed)
            encoder, decoder = encoder_network(*sizes), decoder_network(*sizes)
            losses = fit(encoder, decoder, window.to_images(data), epochs, DEFAULT_BITS, progress)
        seconds = time.perf_counter() - started
        passes = "1 epoch" if epochs == 1 else f"{epochs} epochs"
        return Learned(
            Spec("csinet", subcarriers, tx, settings={"latent": latent, "first_delay": window.first}),
            encoder=_weights(encoder),
            decoder=_weights(decoder),
            details={"epochs": epochs, "seconds": seconds, "loss": {"autoencoder": losses}},
            notes=[f"Trained for {passes} on {len(data):,} snapshots, in {seconds:.0f} s on the CPU."],
        )

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return CsiNetEncoder(spec, arrays)

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return CsiNetDecoder(spec, arrays)

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        return FeedbackRate(bits=_bits(rate))


class CsiNetEncoder(Encoder):
    def __init__(self, spec: Spec, arrays: Arrays) -> None:
        self._window, _, self._network = _load(spec, arrays, encoder_network)

    def encode(self, channel: Complex, rate: FeedbackRate) -> bytes:
        latent = self._network(self._window.to_images(unit_power(channel)))
        return pack(float(rms(channel)), latent.numpy(), _bits(rate))


class CsiNetDecoder(Decoder):
    def __init__(self, spec: Spec, arrays: Arrays) -> None:
        self._window, self._latent, self._network = _load(spec, arrays, decoder_network)

    def decode(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> Complex:
        gain, latent = unpack(payload, shape[0] * self._latent, _bits(rate))
        return gain * self._window.to_channels(self._network(torch.from_numpy(latent.reshape(shape[0], -1))))

    def payload_bits(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> int:
        return payload_bits(shape[0] * self._latent, _bits(rate))


def _bits(rate: FeedbackRate) -> int:
    bits = rate.bits or DEFAULT_BITS
    if rate.budget is not None or not isinstance(bits, int) or bits > MAX_BITS:
        raise SettingsError(f"csinet takes --bits from 1 to {MAX_BITS}; set its size with --option latent=N")
    return bits


def _option(options: TrainOptions, name: str, default: int, most: int) -> int:
    value = options.extra.get(name, default)
    if type(value) is not int or not 1 <= value <= most:
        raise SettingsError(f"--option {name} must be a whole number from 1 to {most}; got {value!r:.40}")
    return value


def _weights(network: nn.Module) -> Arrays:
    return {name: tensor.numpy() for name, tensor in network.state_dict().items()}


def _load(spec: Spec, arrays: Arrays, build: Callable[[int, int, int], nn.Module]) -> tuple[Window, int, nn.Module]:
    """Models come from files, so nothing is allocated until the arrays have been checked."""
    if spec.tx is None:
        raise ModelError("a csinet model must state its number of antennas")
    window = Window(spec.subcarriers, require_setting(spec, "first_delay", 0, spec.subcarriers - 1))
    latent = require_setting(spec, "latent", 1, MAX_LATENT)
    with torch.device("meta"):
        network = build(len(window.taps), spec.tx, latent)
    weights = {
        name: torch.from_numpy(require_array(arrays, name, tuple(wanted.shape)).astype(np.float32))
        for name, wanted in network.state_dict().items()
    }
    network.load_state_dict(weights, assign=True)
    return window, latent, network.eval().requires_grad_(False)
