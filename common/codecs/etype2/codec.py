"""The codebook behind the Codec interface. It learns nothing: a model holds only its configuration."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from common.codecs.base import Arrays, Codec, Decoder, Encoder, Learned, Spec, require_setting
from common.codecs.etype2 import packing
from common.codecs.etype2.codebook import COMBINATIONS, Codebook, precoder
from common.codecs.etype2.search import choose_pmi
from common.codecs.options import CodecOptions, Rate, TrainOptions
from common.codecs.points import Entry, Skipped, points_by_option
from common.errors import DataError, MlcfError, ModelError, ReportError, SettingsError
from common.metrics import SUBBAND_ROWS, subband_directions
from common.types import MAX_SUBCARRIERS, MAX_TX, Complex, Progress, Shape

if TYPE_CHECKING:
    from common.trials import Trials

# Table 5.2.2.2.1-2.
_STANDARD_PANELS = frozenset(
    {(2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1), (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1)}
)
_STANDARD_SUBBANDS = 37


def pmi_bits(combination: int, ports: str, subcarriers: int) -> int:
    """The largest payload, with the indicator of K, for `ports` such as "16x1"."""
    book = _codebook(combination, *_parse_ports(ports), subcarriers)
    return packing.packed_bits(book, book.max_coefficients)


class EType2Options(CodecOptions):
    combination: int = Field(4, ge=1, le=8, description="the parameter combination, 1 to 8")
    ports: str | None = Field(
        None, pattern=r"^[1-9][0-9]?x[1-9][0-9]?$", description="the array as N1xN2 (default: tx / 2 by 1)"
    )


class EType2Codec(Codec):
    summary = "the Rel-16 enhanced Type II codebook of 5G"
    Options = EType2Options
    searched = ("combination",)
    targets = ("precoder",)
    learns = False

    def train(self, data: Complex, validation: Complex, options: TrainOptions, progress: Progress) -> Learned:
        own, (subcarriers, tx) = options.own(EType2Options), data.shape[-2:]
        if tx % 2 or tx < 4:
            raise DataError(f"etype2 needs an even number of BS antennas, at least 4, not {tx}: choose another codec")
        n1, n2 = _parse_ports(own.ports) if own.ports else (tx // 2, 1)
        if 2 * n1 * n2 != tx:
            raise SettingsError(
                f"--ports {n1}x{n2} means {2 * n1 * n2} antennas in two polarizations, but the data has {tx}: "
                f"try --ports {tx // 2}x1"
            )
        book = _codebook(own.combination, n1, n2, subcarriers)
        settings = {"combination": book.combination, "n1": n1, "n2": n2}
        details = {
            "beams": book.beams,
            "subbands": book.subbands,
            "taps": book.taps,
            "max_coefficients": book.max_coefficients,
            "max_payload_bits": packing.packed_bits(book, book.max_coefficients),
        }
        return Learned(Spec("etype2", subcarriers, tx, "precoder", settings), {}, {}, details, _extensions(book))

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return _Encoder(spec)

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return _Decoder(spec)

    def resolve_rate(self, rate: Rate) -> Rate:
        if rate.bits is not None or rate.budget is not None:
            raise SettingsError("etype2 takes no bits or budget: its size is set by --combination when it is trained")
        return rate

    def snapshots_wanted(self, options: TrainOptions, shape: Shape) -> int:
        return 500  # only the validation figures use them

    def operating_points(self, trials: "Trials", budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
        return points_by_option(trials, "combination", list(COMBINATIONS))


class _Encoder(Encoder):
    def __init__(self, spec: Spec) -> None:
        self._spec, self._book = spec, _stored_codebook(spec)

    def encode(self, channel: Complex, rate: Rate) -> bytes:
        _require_shape(self._spec, channel.shape, DataError)
        # The received sample is h @ p, so the best precoder is the conjugate of the channel's direction.
        return packing.pack(self._book, choose_pmi(self._book, subband_directions(channel).conj()))


class _Decoder(Decoder):
    def __init__(self, spec: Spec) -> None:
        self._spec, self._book = spec, _stored_codebook(spec)

    def decode(self, payload: bytes, shape: Shape, rate: Rate) -> Complex:
        _require_shape(self._spec, shape, ReportError)
        rx, subcarriers, tx = shape
        directions = precoder(self._book, packing.unpack(self._book, payload)).conj() * np.sqrt(tx)
        return np.tile(directions[np.arange(subcarriers) // SUBBAND_ROWS], (rx, 1, 1))

    def payload_bits(self, payload: bytes, shape: Shape, rate: Rate) -> int:
        return packing.payload_bits(self._book, payload)


def _parse_ports(ports: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,3})x([0-9]{1,3})", ports)
    if match is None:
        raise SettingsError(f"--ports must be N1xN2, such as 16x1; got {ports!r:.40}")
    return int(match[1]), int(match[2])


def _codebook(combination: int, n1: int, n2: int, subcarriers: int) -> Codebook:
    return Codebook(combination, n1, n2, -(-subcarriers // SUBBAND_ROWS))


def _stored_codebook(spec: Spec) -> Codebook:
    combination = require_setting(spec, "combination", 1, len(COMBINATIONS))
    n1, n2 = (require_setting(spec, name, 1, MAX_TX // 2) for name in ("n1", "n2"))
    if spec.tx != 2 * n1 * n2 or 2 * n1 * n2 > MAX_TX:
        raise ModelError(f"the model's {n1}x{n2} ports do not fit its {spec.tx} antennas")
    if not 1 <= spec.subcarriers <= MAX_SUBCARRIERS or spec.target != "precoder":
        raise ModelError(f"an etype2 model must have the precoder target and 1 to {MAX_SUBCARRIERS} subcarriers")
    try:
        return _codebook(combination, n1, n2, spec.subcarriers)
    except SettingsError as error:
        raise ModelError(f"the model's settings do not fit together: {error}") from None


def _require_shape(spec: Spec, shape: tuple[int, ...], error: type[MlcfError]) -> None:
    if shape[1:] != (spec.subcarriers, spec.tx):
        raise error(f"this etype2 model is for CSI [rx, {spec.subcarriers}, {spec.tx}], not {list(shape)}")


def _extensions(book: Codebook) -> list[str]:
    """A note for each way in which the configuration goes beyond what a Rel-16 network may ask for."""
    cases = {
        f"{book.n1}x{book.n2} ports": (book.n1, book.n2) not in _STANDARD_PANELS,
        f"{book.subbands} subbands": book.subbands > _STANDARD_SUBBANDS,
        f"combination {book.combination} with fewer than 32 ports": book.beams == 6 and book.columns < 16,
        f"combination {book.combination} with more than 19 subbands": book.beams == 6 and book.windowed,
    }
    return [f"Rel-16 does not allow {case}; its formulas are applied unchanged." for case, met in cases.items() if met]
