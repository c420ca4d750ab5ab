"""The angle-delay bins as a codec. It learns nothing: a model holds only the shape and the panel."""

import math
from dataclasses import replace

from common.codecs.base import (
    Arrays,
    Codec,
    Coded,
    Decoder,
    Encoder,
    Learned,
    Role,
    Spec,
    StepDecoder,
    StepEncoder,
    require_setting,
)
from common.codecs.bits import own_bytes
from common.codecs.dft import stream
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.shared.flops import fft
from common.codecs.shared.panel import OVERSAMPLING, PanelOptions, parse_ports
from common.core.errors import ModelError, SettingsError
from common.core.messages import Message, setting
from common.core.types import MAX_TX, Complex, Progress, Shape

DEFAULT_BUDGET = 768
FORMAT = 1
_MOST_BITS_A_VALUE = 32


class DftCodec(Codec):
    """A channel has few paths, so its DFT over subcarriers and antennas has few strong bins. This sends those."""

    summary = "the strongest angle-delay bins, with no training"
    Options = PanelOptions
    targets = ("channel",)
    learns = False

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        (subcarriers, tx), settings = data.shape[-2:], {"format": FORMAT}
        if ports := options.own(PanelOptions).ports:
            n1, n2 = parse_ports(ports)
            if tx not in (n1 * n2, 2 * n1 * n2):
                raise SettingsError(
                    f"{setting('ports', ports)} means {n1 * n2} antennas in one polarization or {2 * n1 * n2} in two, "
                    f"but the data has {tx}: correct it or leave it out"
                )
            settings |= {"n1": n1, "n2": n2}
        return Learned(Spec("dft", subcarriers, tx, "channel", settings), {}, {})

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return _Encoder(spec)

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return _Decoder(spec)

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None:
            raise SettingsError(
                f"dft takes a budget, such as {setting('budget', DEFAULT_BUDGET)}, and not bits a value"
            )
        if (rate.budget or DEFAULT_BUDGET) < stream.MIN_BITS:
            raise SettingsError(f"dft needs a budget of at least {stream.MIN_BITS} bits; got {rate.budget}")
        return replace(rate, budget=rate.budget or DEFAULT_BUDGET)

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        """One DFT over all axes. The UE tries each turn of the grids, and each panel if the model names none."""
        tries = OVERSAMPLING * len(_stored_layouts(spec)) if role == "encoder" else 1
        return tries * fft(math.prod(shape), math.prod(shape))

    def snapshots_wanted(self, options: TrainSettings, shape: Shape) -> int:
        return 500  # only the validation figures use them

    def remedy(self, options: TrainSettings) -> str:
        return Message(f"other {setting('ports')} or another codec")


class _Encoder(StepEncoder):
    def __init__(self, spec: Spec) -> None:
        self._layouts = _stored_layouts(spec)

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        bits = _payload_bits(channel.shape, rate)
        return Coded(stream.encode(channel, self._layouts, bits), bits, None)


class _Decoder(StepDecoder):
    takes_spare_byte = True

    def __init__(self, spec: Spec) -> None:
        self._layouts = _stored_layouts(spec)

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        bits = _payload_bits(shape, rate)
        return Coded(payload, bits, stream.decode(own_bytes(payload, bits), shape, self._layouts, bits))


def _payload_bits(shape: tuple[int, ...], rate: FeedbackRate) -> int:
    """The whole budget, unless that is more than the CSI could use."""
    return min(rate.budget or DEFAULT_BUDGET, stream.MIN_BITS + _MOST_BITS_A_VALUE * math.prod(shape))


def _stored_layouts(spec: Spec) -> list[stream.Layout]:
    """The model's panel. Without one, each report chooses: a plain row, or one or two cross-polarized rows."""
    if spec.settings.get("format") != FORMAT:
        raise ModelError(f"the dft model has the format {spec.settings.get('format')!r:.20}; upgrade mlcf-link")
    tx = spec.tx
    if tx is None or spec.target != "channel":
        raise ModelError("a dft model must have the channel target and a number of antennas")
    if "n1" not in spec.settings:
        return [(1, tx, 1), *((2, tx // (2 * n2), n2) for n2 in (1, 2) if tx % (2 * n2) == 0 and tx > 2 * n2)]
    n1, n2 = (require_setting(spec, name, 1, MAX_TX) for name in ("n1", "n2"))
    if tx not in (n1 * n2, 2 * n1 * n2):
        raise ModelError(f"the model's {n1}x{n2} ports do not fit its {tx} antennas")
    return [(tx // (n1 * n2), n1, n2)]
