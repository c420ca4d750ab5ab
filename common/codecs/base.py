"""The Codec interface. A codec learns two halves of plain arrays and builds an encoder and a decoder from them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.bits import SYMBOL_BYTES, require_length, without_spare_byte
from common.codecs.options import CodecOptions, FeedbackRate, Target, TrainSettings
from common.codecs.points import Entry, Skipped, Trials, points_by_rate
from common.core.errors import ModelError, ReportError
from common.core.types import Complex, Json, Progress, Shape
from common.mimo.layers import Directions
from common.mimo.metrics import SUBBAND_ROWS

Arrays = Mapping[str, NDArray[Any]]
Role = Literal["encoder", "decoder"]
MAX_STATE_BYTES = 2**18


@dataclass(frozen=True)
class Spec:
    """What both ends know of a model beside their arrays."""

    codec: str
    subcarriers: int
    tx: int | None
    """The number of BS antennas that the model is tied to, or None if it takes any."""
    target: Target = "channel"
    """`precoder` models convey directions only, so NMSE does not apply to them."""
    settings: Json = field(default_factory=dict)
    subband_rows: int = SUBBAND_ROWS
    """The rows that share one direction. Training sets it from the options."""
    memory: bool = False
    """Whether reports may build on earlier ones. Training sets it from the options."""


@dataclass(frozen=True)
class Learned:
    """The result of training. `details` is plain JSON, and `notes` are sentences for the user."""

    spec: Spec
    encoder: Arrays
    decoder: Arrays
    details: Json = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def named(self, options: TrainSettings) -> "Learned":
        """With the options' subband, and with the codec's name as it is registered, whatever it calls itself."""
        return replace(self, spec=replace(self.spec, codec=options.codec, subband_rows=options.subband_rows))


@dataclass(frozen=True)
class Coded:
    """One report as either end sees it."""

    payload: bytes
    bits: int
    """The bits of `payload` that count, most significant first."""
    conveyed: Complex | Directions | None
    """What the decoder gets from it: a channel or directions. Only the encoder of a channel may leave it out."""
    state: bytes | None = None
    """What a later report may build on: see `Codec.shares_state`."""
    symbols: int = 0
    """Of an analog report: so many end the `payload` as big-endian complex64, after the bytes that hold its `bits`."""


class Cost(NamedTuple):
    """Of one end of a model. None is unknown."""

    parameters: int | None
    """The real numbers that it holds."""
    flops: int | None
    outside_bytes: int | None = 0
    """Of weights that its half does not hold, as for wrapped modules."""


class Encoder(ABC):
    """The UE's end in its plain form, which is enough for a whole channel without memory.

    It is shared between threads, so it keeps no state between calls.
    """

    @abstractmethod
    def encode(self, channel: Complex, rate: FeedbackRate) -> bytes:
        """Every bit that depends on `channel`: finite complex128 [rx, subcarrier, tx], of any scale, perhaps zero."""


class Decoder(ABC):
    """The base station's end. It is shared between threads, so it keeps no state between calls."""

    @abstractmethod
    def decode(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> Complex:
        """Finite CSI of `shape`. Any bytes may arrive: decode them in bounded time or raise `ReportError`."""

    def payload_bits(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> int:
        """The bits that count, most significant first. Up to 7 zero bits after them fill the last byte."""
        return 8 * len(payload)


class StepEncoder(Encoder):
    """The encoder as the link uses it: a pure function from (channel, state) to (payload, state)."""

    @abstractmethod
    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        """Code `rate.layers` layers of `channel`. `state` comes from an earlier `step`, or is None to start afresh."""

    def encode_many(self, channels: Complex, rate: FeedbackRate) -> list[Coded]:
        """`step` afresh for each of `channels` [snapshot, rx, subcarrier, tx]. An override must give the same bytes."""
        return [self.step(channel, rate, None) for channel in channels]

    def encode(self, channel: Complex, rate: FeedbackRate) -> bytes:
        return self.step(channel, rate, None).payload


class StepDecoder(Decoder):
    """The decoder that goes with a `StepEncoder`. Set `subband_rows` from the model's `Spec`."""

    subband_rows = SUBBAND_ROWS
    takes_spare_byte = False
    """Set it if `step` and `payload_bits` pass over a byte of zeros after their bits. See `step_past_spare_byte`."""

    @abstractmethod
    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        """Decode with the `state` that goes with the encoder's. One byte of zeros may follow the bits that count."""

    def decode_many(self, payloads: Sequence[bytes], shape: Shape, rate: FeedbackRate) -> list[Coded]:
        """`step` without a state for each of `payloads`. Override it if many at once are faster."""
        return [self.step(payload, shape, rate, None) for payload in payloads]

    def at_snr(self, snr_db: float) -> "StepDecoder":
        """The decoder for analog symbols that have come at this SNR. Override it if knowing the noise helps."""
        return self

    def decode(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> Complex:
        coded = self.step(payload, shape, rate, None)
        require_length(payload, coded.bits + 8 * SYMBOL_BYTES * coded.symbols)
        if isinstance(coded.conveyed, Directions):
            return coded.conveyed.as_channel(shape, self.subband_rows)
        return np.asarray(coded.conveyed)

    def payload_bits(self, payload: bytes, shape: Shape, rate: FeedbackRate) -> int:
        return self.step(payload, shape, rate, None).bits


def as_step_encoder(encoder: Encoder) -> StepEncoder:
    """`encoder` behind the one interface that the link uses. This is done once, when a model is loaded."""
    return encoder if isinstance(encoder, StepEncoder) and _holds(encoder, "step", "encode") else _PlainEncoder(encoder)


def as_step_decoder(decoder: Decoder) -> StepDecoder:
    """As `as_step_encoder`, for the other end."""
    return decoder if isinstance(decoder, StepDecoder) and _holds(decoder, "step", "decode") else _PlainDecoder(decoder)


def step_past_spare_byte(
    decoder: StepDecoder, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None
) -> Coded:
    """`step` for a payload whose last byte is zero, and may be left over from taking off a CQI.

    An add-on that does not say that it `takes_spare_byte` may insist on its very bytes, and gets the payload without
    that one. This is right for every plain `Encoder`. If its bits do reach into that byte, it is asked again.
    """
    if not decoder.takes_spare_byte:
        with suppress(ReportError):
            coded = decoder.step(payload[:-1], shape, rate, state)
            if coded.bits <= 8 * (len(payload) - 1):
                return coded
    return decoder.step(payload, shape, rate, state)


def _holds(coder: object, ours: str, theirs: str) -> bool:
    """False for a subclass that overrides `theirs` without `ours`, and so expects its own way to be taken."""
    return ours in next(vars(kind) for kind in type(coder).__mro__ if {ours, theirs} & vars(kind).keys())


@dataclass
class _PlainEncoder(StepEncoder):
    plain: Encoder

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        payload = self.plain.encode(channel, rate)
        return Coded(payload, 8 * len(payload), None)


@dataclass
class _PlainDecoder(StepDecoder):
    plain: Decoder

    def __post_init__(self) -> None:
        """A subclass of one of our decoders can tell its length before it decodes, unless it counts for itself."""
        declared = isinstance(self.plain, StepDecoder) and self.plain.takes_spare_byte
        self.takes_spare_byte = declared and _holds(self.plain, "takes_spare_byte", "payload_bits")

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        if self.takes_spare_byte:
            bits = self.plain.payload_bits(payload, shape, rate)
            return Coded(payload, bits, self.plain.decode(without_spare_byte(payload, bits), shape, rate))
        channel = self.plain.decode(payload, shape, rate)
        return Coded(payload, self.plain.payload_bits(payload, shape, rate), channel)


class Codec(ABC):
    """A feedback scheme. Add one with `register_codec`, or through the `mlcf.codecs` entry point group.

    The class attributes describe it. The command's flags, the REST schema, the dashboard's forms and `mlcf compare` are
    all derived from them.
    """

    summary: ClassVar[str] = ""
    """One line for lists of codecs."""
    Options: ClassVar[type[CodecOptions] | None] = None
    """Its own training options. A codec that leaves this None may read any, so none is said to be ignored."""
    searched: ClassVar[tuple[str, ...]] = ()
    """The options that `operating_points` chooses by itself."""
    targets: ClassVar[tuple[Target, ...]] = ("channel", "precoder")
    """What it can be trained to convey."""
    max_rank: ClassVar[int] = 1
    """The most layers that its directions can have. A whole channel always serves every rank."""
    has_memory: ClassVar[bool] = False
    memory_arrays: ClassVar[tuple[str, ...]] = ()
    """If memory only adds arrays to a model: how their names start. One training then also serves without it."""
    shares_state: ClassVar[bool] = True
    """Whether the two ends arrive at the very same bytes of state, on any two machines. If not, each keeps its own."""
    sends_floats: ClassVar[bool] = False
    """Whether it takes `bits="float"`, with which validation also shows its error without quantizing."""
    sends_symbols: ClassVar[bool] = False
    """Whether it may be asked for `bits="analog"`."""
    learns: ClassVar[bool] = True
    """False if a model is only a configuration."""
    rank_one_padding: ClassVar[int] = 0
    """Zero bits before a payload of rank 1 if the UE could have chosen a higher rank, where a standard has such."""
    budget_only_shortens: ClassVar[bool] = False
    """Set it if a model has a size of its own, which a budget can cut. Studies and forms then keep to that size."""
    length_is_hidden: ClassVar[bool] = False
    """Set it if only decoding tells a payload's length. An uplink then pads the payload to its budget."""

    @classmethod
    def declared_options(cls) -> type[CodecOptions] | None:
        """`Options`, unless an add-on uses that name for something of its own."""
        return cls.Options if isinstance(cls.Options, type) and issubclass(cls.Options, CodecOptions) else None

    @classmethod
    def reads_tracks(cls) -> bool:
        """Whether its memory learns from time series, which it says by having a `learn_memory` of its own."""
        return cls.has_memory and cls.learn_memory is not Codec.learn_memory

    @abstractmethod
    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        """Learn from `data`; `validation` only chooses between candidates.

        Both are [snapshot, rx, subcarrier, tx], every snapshot scaled to unit mean element power.
        """

    @abstractmethod
    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        """Raise `ModelError` if the arrays or settings are not what `train` makes: they come from files."""

    @abstractmethod
    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        """As `encoder`, for the other half."""

    @abstractmethod
    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        """Fill in the default, or raise `SettingsError` if this codec has no such setting."""

    def is_analog(self, spec: Spec) -> bool:
        """Whether this model sends symbols and nothing else, so that its bit setting is always `analog`."""
        return False

    def part_one_bits(self, spec: Spec, rank: int) -> int:
        """The first bits of a payload, if they tell the length of the rest. An uplink codes them with the CQI."""
        return 0

    def rank_limit(self, spec: Spec) -> int:
        """`max_rank`, unless this model has fewer layers."""
        return self.max_rank

    def report_sizes(self, spec: Spec, layers: int, rx: int = 1) -> list[int]:
        """For a model with a few sizes of its own, among which a budget chooses: their bits, in ascending order."""
        return []

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int | None:
        """The real operations of one end for one report, in products of matrices and in transforms. None is unknown.

        A real multiply-add is 2, a complex one 8, and an FFT 5 N log2 N. Finding the eigenvectors is left out.
        """
        return None

    def cost(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> Cost:
        """`flops`, and the numbers in that end's `arrays`."""
        numbers = sum(array.size * (1 + (array.dtype.kind == "c")) for array in arrays.values())
        return Cost(numbers, self.flops(role, spec, arrays, shape, rate))

    def snapshots_wanted(self, options: TrainSettings, shape: Shape) -> int:
        """Larger training sets are sampled down to this many snapshots."""
        return 8000

    def condense(self, snapshots: Complex, options: TrainSettings) -> Complex:
        """All that `train` needs of `snapshots`, if that is less. Its `data` is then this."""
        return snapshots

    def half_version(self, spec: Spec) -> int:
        """3 for a model that releases before 0.3 would misread, so that they refuse it."""
        return 1

    def successor_options(self, spec: Spec) -> Json:
        """Changes to its options with which a retrained model still serves all UEs that this one serves."""
        return {}

    def remedy(self, options: TrainSettings) -> str:
        """What to try if a model with these options is no better than sending nothing."""
        return "more data or another codec"

    def learn_memory(
        self, learned: Learned, tracks: Complex | None, options: TrainSettings, progress: Progress
    ) -> Learned:
        """Add to the result of `train` what memory needs. `tracks` is [track, time, rx, subcarrier, tx], if given."""
        return learned

    def operating_points(self, trials: Trials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        """The best model and bit setting for each budget, which is what `mlcf compare` scores.

        By default one model is trained, and `resolve_rate` is asked whether it takes a budget, bits a value or neither.
        """
        return points_by_rate(self, trials, budgets)


def require_array(arrays: Arrays, name: str, shape: tuple[int | None, ...], kind: str = "f") -> NDArray[Any]:
    """A model's array, checked to be finite and of a NumPy dtype `kind` and `shape` (None: any length above 0)."""
    array = arrays.get(name)
    if array is None:
        raise ModelError(f"the model has no array '{name}'")
    fits = array.ndim == len(shape) and all(
        length > 0 if wanted is None else length == wanted for length, wanted in zip(array.shape, shape, strict=True)
    )
    if not fits or array.dtype.kind not in kind:
        raise ModelError(f"the model's array '{name}' is {array.dtype} {array.shape}, which does not fit the rest")
    if not np.isfinite(array).all():
        raise ModelError(f"the model's array '{name}' holds NaN or infinity")
    return array


def require_setting(spec: Spec, name: str, low: float, high: float, *, whole: bool = True) -> Any:
    """A model's numeric setting, checked to lie from `low` to `high`."""
    value: Any = spec.settings.get(name)
    if type(value) not in ((int,) if whole else (int, float)) or not low <= value <= high:
        raise ModelError(f"the model's setting '{name}' must be from {low} to {high}; got {value!r:.40}")
    return value
