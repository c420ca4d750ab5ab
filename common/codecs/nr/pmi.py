"""What the standard's codebooks share: a report is a precoding matrix indicator (PMI), and a model a configuration."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from common.codecs.base import Arrays, Codec, Coded, Decoder, Encoder, Spec, StepDecoder, StepEncoder, require_setting
from common.codecs.options import FeedbackRate, TrainSettings
from common.codecs.registry import get_codec
from common.codecs.shared.panel import parse_ports
from common.core.errors import DataError, MlcfError, ModelError, ReportError, SettingsError
from common.core.messages import Message, setting
from common.core.types import MAX_SUBCARRIERS, MAX_TX, Complex, Real, Shape, ceil_div
from common.mimo.eigen import strongest_layers
from common.mimo.layers import MAX_RANK, Directions
from common.mimo.metrics import snapshot_rms

_STANDARD_PANELS = frozenset(
    {(2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1), (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1)}
)
"""TS 38.214 Table 5.2.2.2.1-2. Table 5.2.2.2.1-1 adds a single pair of ports."""
REL_19_PANELS = frozenset({(8, 3), (6, 4), (16, 2), (8, 4), (16, 4), (8, 8)})
"""Table 5.2.2.2.1a-1, of 48, 64 and 128 ports. Their order is that of the index p' in TS 38.211 clause 7.4.1.5.3."""
_MOST_BLOCKS, _CQI_SUBBANDS = 275, range(3, 20)
_SUBBAND_SIZES = {range(24, 73): (4, 8), range(73, 145): (8, 16), range(145, 276): (16, 32)}
"""Table 5.2.1.4-2, by the number of resource blocks in the band."""


class PmiFormat(ABC):
    """A configured codebook: from the precoders that a UE wants to bits, and from bits to precoders."""

    @abstractmethod
    def write(self, wanted: Complex, gains: Real) -> bytes:
        """The payload for `wanted` [layer, subband, port], whose singular values are `gains` [layer, subband]."""

    def describe(self, channels: Complex, rank: int, subband_rows: int) -> Iterator[tuple[bytes, Complex, int]]:
        """The payload for each of `channels` [snapshot, rx, subcarrier, port], and what `read` gives for it."""
        for channel, rows, gains in zip(channels, *strongest_layers(channels, rank, subband_rows), strict=True):
            # The received sample is h @ p, so the best precoder is the conjugate of the channel's direction.
            payload = self.write(rows.conj(), gains / (snapshot_rms(channel) or 1))
            yield payload, *self.read(payload, rank)

    @abstractmethod
    def read(self, payload: bytes, rank: int) -> tuple[Complex, int]:
        """Unit precoders [layer, subband, port], and the bits that they took from the front of `payload`."""

    def read_many(self, payloads: Sequence[bytes], rank: int) -> list[tuple[Complex, int]]:
        """`read` for each of one or more `payloads`. An override must give the same values to the bit."""
        return [self.read(payload, rank) for payload in payloads]

    def within(self, budget: int) -> "PmiFormat":
        """The format of payloads that fit `budget` bits, for a codec that takes a budget."""
        return self

    def part_one_bits(self, rank: int) -> int:
        """The first bits of a payload, which belong to CSI part 1 since they tell the length of the rest."""
        return 0


class PmiCodec(Codec):
    """A codebook behind the Codec interface. It learns nothing, and its configuration sets the size of a report."""

    targets = ("precoder",)
    max_rank = MAX_RANK
    learns = False

    @abstractmethod
    def pmi_format(self, spec: Spec, n1: int, n2: int) -> PmiFormat:
        """The model's codebook for an `n1` x `n2` panel. Raise `SettingsError` if its settings do not suit that."""

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return _Encoder(spec, self._stored_format(spec))

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return _Decoder(spec, self._stored_format(spec))

    def snapshots_wanted(self, options: TrainSettings, shape: Shape) -> int:
        return 500  # only the validation figures use them

    def remedy(self, options: TrainSettings) -> str:
        return Message(f"other {setting('ports')} or another codec")

    def part_one_bits(self, spec: Spec, rank: int) -> int:
        return self._stored_format(spec).part_one_bits(rank)

    def _stored_format(self, spec: Spec) -> PmiFormat:
        n1, n2 = (require_setting(spec, name, 1, MAX_TX // 2) for name in ("n1", "n2"))
        if spec.tx != 2 * n1 * n2 or 2 * n1 * n2 > MAX_TX:
            raise ModelError(f"the model's {n1}x{n2} ports do not fit its {spec.tx} antennas")
        if not 1 <= spec.subcarriers <= MAX_SUBCARRIERS or spec.target != "precoder":
            raise ModelError(f"a codebook's model must have the precoder target and 1 to {MAX_SUBCARRIERS} subcarriers")
        try:
            return self.pmi_format(spec, n1, n2)
        except SettingsError as error:
            raise ModelError(f"the model's settings do not fit together: {error}") from None


def csi_parts(spec: Spec, rank: int, bits: int) -> tuple[int, int]:
    """How many of a PMI's `bits` belong to CSI part 1, and how many to part 2: TS 38.212 clause 6.3.2.1.2.

    Part 1 has a fixed length, and tells that of part 2. Of a PMI it holds only eType II's number of coefficients. The
    CQI and the rank indicator with its padding, which are not among `bits`, belong to part 1 too.

    Args:
        spec: That of a model of one of the standard's codebooks.
        rank: The report's number of layers.
        bits: The codec's own bits in the report.
    """
    if not isinstance(codec := get_codec(spec.codec), PmiCodec):
        raise SettingsError(f"only the standard's codebooks have two parts, and {spec.codec} is not one of them")
    first = codec.part_one_bits(spec, rank)
    return first, bits - first


def cross_polarized_panel(codec: str, ports: str | None, tx: int, *, least: int) -> tuple[int, int]:
    """(N1, N2) for the option `ports`, checked against the data's `tx` antennas, of which `codec` needs `least`."""
    if tx % 2 or tx < least:
        raise DataError(
            f"{codec} needs an even number of BS antennas, at least {least}, not {tx}: choose another codec"
        )
    n1, n2 = parse_ports(ports) if ports else (tx // 2, 1)
    if 2 * n1 * n2 != tx:
        raise SettingsError(
            f"{setting('ports', f'{n1}x{n2}')} means {2 * n1 * n2} antennas in two polarizations, but the "
            f"data has {tx}: try {setting('ports', f'{tx // 2}x1')}"
        )
    return n1, n2


def subband_count(subcarriers: int, subband_rows: int) -> int:
    """N3. A last, shorter subband counts like the others."""
    return ceil_div(subcarriers, subband_rows)


def subband_sizes(resource_blocks: int) -> tuple[int, ...]:
    """The two sizes of subband that the standard has for a band, or none."""
    return next((sizes for band, sizes in _SUBBAND_SIZES.items() if resource_blocks in band), ())


def subband_sizes_in_rows(rows: int) -> tuple[int, ...]:
    """`subband_sizes` for CSI of so many rows. A row is a resource block, or in a larger band a subcarrier."""
    if rows > _MOST_BLOCKS and rows % 12 == 0:
        return tuple(12 * size for size in subband_sizes(rows // 12))
    return subband_sizes(rows)


def beyond_the_standard(case: str) -> str:
    """Training's note on a configuration that works here, but that a network could not ask for."""
    return Message(f"The standard does not allow {case}. This is our extension, which keeps its formulas.")


def panel_notes(n1: int, n2: int) -> list[str]:
    """A note if the standard has no such panel."""
    return [] if (n1, n2) in _STANDARD_PANELS or n1 * n2 == 1 else [beyond_the_standard(f"{n1}x{n2} ports")]


def subband_notes(resource_blocks: int, subband_rows: int) -> list[str]:
    """A note if the standard has no such subbands in CSI of so many rows, which may also be subbands already."""
    sizes = subband_sizes_in_rows(resource_blocks)
    if subband_rows in sizes or (subband_rows == 1 and resource_blocks in _CQI_SUBBANDS):
        return []
    if sizes:
        unit = "subcarriers" if resource_blocks > _MOST_BLOCKS else "resource blocks"
        case = f"subbands of {subband_rows} in {resource_blocks} {unit}"
        return [beyond_the_standard(f"{case} ({setting('subband_rows', sizes[0])} or {sizes[1]} would do)")]
    limit = "below 24" if resource_blocks < 24 else "above 275"
    case = f"subband reports {limit} resource blocks, and the CSI has {resource_blocks} rows"
    remedy = f" (if these are subbands already, train with {setting('subband_rows', 1)})"
    return [beyond_the_standard(case + remedy * (resource_blocks in _CQI_SUBBANDS))]


class _Encoder(StepEncoder):
    def __init__(self, spec: Spec, pmi_format: PmiFormat) -> None:
        self._spec, self._format = spec, pmi_format

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        return self.encode_many(channel[None], rate)[0]

    def encode_many(self, channels: Complex, rate: FeedbackRate) -> list[Coded]:
        _require_shape(self._spec, channels.shape[1:], DataError)
        own = self._format.within(rate.budget) if rate.budget else self._format
        described = own.describe(channels, rate.layers, self._spec.subband_rows) if len(channels) else ()
        return [_coded(*each) for each in described]


class _Decoder(StepDecoder):
    takes_spare_byte = True

    def __init__(self, spec: Spec, pmi_format: PmiFormat) -> None:
        self._spec, self._format, self.subband_rows = spec, pmi_format, spec.subband_rows

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        return self.decode_many([payload], shape, rate)[0]

    def decode_many(self, payloads: Sequence[bytes], shape: Shape, rate: FeedbackRate) -> list[Coded]:
        _require_shape(self._spec, shape, ReportError)
        own = self._format.within(rate.budget) if rate.budget else self._format
        read = own.read_many(payloads, rate.layers) if payloads else []
        return [_coded(payload, *each) for payload, each in zip(payloads, read, strict=True)]


def _coded(payload: bytes, precoders: Complex, bits: int) -> Coded:
    return Coded(payload, bits, Directions(precoders.conj()))


def _require_shape(spec: Spec, shape: tuple[int, ...], error: type[MlcfError]) -> None:
    if shape[1:] != (spec.subcarriers, spec.tx):
        raise error(f"this {spec.codec} model is for CSI [rx, {spec.subcarriers}, {spec.tx}], not {list(shape)}")
