"""Small add-on codecs that use every part of the interface, and a way to install them for a test."""

import math
import os
from contextlib import contextmanager
from typing import Literal

import numpy as np
import pytest
from pydantic import Field

from common import (
    Codec,
    CodecOptions,
    Coded,
    Directions,
    FeedbackRate,
    Learned,
    ReportError,
    SettingsError,
    Spec,
    StepDecoder,
    StepEncoder,
    eigen_directions,
)


class DeltaOptions(CodecOptions):
    grain: float = Field(0.25, gt=0, le=4, description="the size of a quantizer step")
    flavour: Literal["plain", "salted"] = Field("plain", description="changes nothing but the notes")


class DeltaEncoder(StepEncoder):
    def __init__(self, spec):
        self.grain = spec.settings["grain"]

    def step(self, channel, rate, state):
        """Steps of -8 to 7 grains from the last result, so that memory lets it reach ever closer."""
        before = np.frombuffer(state, "<i4") if state else 0
        steps = np.clip(np.rint(channel.view(float).ravel() / self.grain) - before, -8, 7).astype(int) + 8
        payload = (16 * steps[::2] + steps[1::2]).astype(np.uint8).tobytes()
        return Coded(payload, 8 * len(payload), None, (before + steps - 8).astype("<i4").tobytes())


class DeltaDecoder(StepDecoder):
    def __init__(self, spec):
        self.grain = spec.settings["grain"]

    def step(self, payload, shape, rate, state):
        if len(payload) != np.prod(shape):
            raise ReportError("the payload needs a byte for each value")
        steps = np.stack(np.divmod(np.frombuffer(payload, np.uint8).astype(int), 16), axis=1).ravel() - 8
        levels = steps + (np.frombuffer(state, "<i4") if state else 0)
        channel = (levels * self.grain).view(complex).reshape(shape)
        return Coded(payload, 8 * len(payload), channel, levels.astype("<i4").tobytes())


class DeltaCodec(Codec):
    summary = "steps towards the channel"
    Options = DeltaOptions
    targets = ("channel",)
    has_memory = True

    def train(self, data, validation, options, progress):
        own = options.own(DeltaOptions)
        return Learned(Spec("delta", data.shape[2], None, settings={"grain": own.grain}), {}, {}, notes=[own.flavour])

    def encoder(self, spec, arrays):
        return DeltaEncoder(spec)

    def decoder(self, spec, arrays):
        return DeltaDecoder(spec)

    def resolve_rate(self, rate):
        if rate.bits or rate.budget:
            raise SettingsError("delta has one size")
        return rate


def dft_rows(indices, tx, subbands):
    return Directions(np.repeat(np.fft.fft(np.eye(tx), norm="ortho")[indices][:, None], subbands, axis=1))


class BeamEncoder(StepEncoder):
    def __init__(self, spec):
        self.rows = spec.subband_rows

    def step(self, channel, rate, state):
        """For each layer, the best DFT beam that is still free, in 7 bits."""
        layers = eigen_directions(channel, rate.layers, self.rows).rows
        chosen, number = [], 0
        for power in np.sum(abs(np.fft.ifft(layers)) ** 2, axis=1):
            chosen.append(next(beam for beam in np.argsort(-power).tolist() if beam not in chosen))
            number = number << 7 | chosen[-1]
        bits = 7 * len(chosen)
        payload = (number << -bits % 8).to_bytes(math.ceil(bits / 8))
        return Coded(payload, bits, dft_rows(chosen, channel.shape[2], layers.shape[1]))


class BeamDecoder(StepDecoder):
    def __init__(self, spec):
        self.subband_rows = spec.subband_rows

    def step(self, payload, shape, rate, state):
        if 8 * len(payload) < 7 * rate.layers:
            raise ReportError("the payload is too short")
        number = int.from_bytes(payload) >> 8 * len(payload) - 7 * rate.layers
        chosen = [(number >> 7 * layer & 127) % shape[2] for layer in reversed(range(rate.layers))]
        return Coded(payload, 7 * rate.layers, dft_rows(chosen, shape[2], math.ceil(shape[1] / self.subband_rows)))


class BeamCodec(Codec):
    Options = CodecOptions
    targets = ("precoder",)
    max_rank = 3

    def train(self, data, validation, options, progress):
        return Learned(Spec("beam", data.shape[2], None, "precoder"), {}, {})

    def encoder(self, spec, arrays):
        return BeamEncoder(spec)

    def decoder(self, spec, arrays):
        return BeamDecoder(spec)

    def resolve_rate(self, rate):
        return FeedbackRate(rank=rate.rank)


@contextmanager
def installed(folder):
    """Through a real entry point, for this process and for its children."""
    from common.codecs import registry
    from tests.helpers import ROOT

    info = folder / "toy_codecs-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toy-codecs\nVersion: 1.0\n")
    points = [f"{name.lower()} = tests.toy_codecs:{name}Codec" for name in ("Delta", "Beam")]
    (info / "entry_points.txt").write_text("\n".join(["[mlcf.codecs]", *points]))
    caches = registry.get_codec, registry.installed_codecs, registry.option_owners
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", os.pathsep.join([str(folder), str(ROOT)]))
        for cached in caches:
            cached.cache_clear()
        yield
    for cached in caches:
        cached.cache_clear()
