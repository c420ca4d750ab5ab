"""The Codec interface. A codec learns two halves of plain arrays and builds an encoder and a decoder from them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.codecs.options import Rate, Target, TrainOptions
from common.errors import ModelError
from common.types import Complex, Json, Progress, Shape

Arrays = Mapping[str, NDArray[Any]]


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


@dataclass(frozen=True)
class Learned:
    """The result of training. `details` is plain JSON, and `notes` are sentences for the user."""

    spec: Spec
    encoder: Arrays
    decoder: Arrays
    details: Json = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Encoder(ABC):
    """The UE's end. It is shared between threads, so it keeps no state between calls."""

    @abstractmethod
    def encode(self, channel: Complex, rate: Rate) -> bytes:
        """Every bit that depends on `channel`: finite complex128 [rx, subcarrier, tx], of any scale, perhaps zero."""


class Decoder(ABC):
    """The base station's end. It is shared between threads, so it keeps no state between calls."""

    @abstractmethod
    def decode(self, payload: bytes, shape: Shape, rate: Rate) -> Complex:
        """Finite CSI of `shape`. Any bytes may arrive: decode them in bounded time or raise `ReportError`."""

    def payload_bits(self, payload: bytes, shape: Shape, rate: Rate) -> int:
        """The bits that count, most significant first. Up to 7 zero bits after them fill the last byte."""
        return 8 * len(payload)


class Codec(ABC):
    """A feedback scheme. Add one through the `mlcf.codecs` entry point group."""

    @abstractmethod
    def train(self, data: Complex, validation: Complex, options: TrainOptions, progress: Progress) -> Learned:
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
    def resolve_rate(self, rate: Rate) -> Rate:
        """Fill in the default, or raise `SettingsError` if this codec has no such setting."""

    def snapshots_wanted(self, options: TrainOptions, shape: Shape) -> int:
        """Larger training sets are sampled down to this many snapshots."""
        return 8000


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
