"""What the BS knows from one report: a whole channel, or directions only. Both answer the same questions."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from common.cautions.figures import ABSENT_LAYERS, ONE_ANTENNA, has_direction
from common.codecs.bits import SYMBOL_BYTES
from common.codecs.options import POWER_OFFSET_DB
from common.core.errors import SettingsError
from common.core.jit import for_kernel
from common.core.types import Complex, Json, Real, Shape
from common.feedback.cqi import Cqi
from common.feedback.trust import UNKNOWN_SIMILARITY
from common.mimo.eigen import strongest_layers
from common.mimo.layers import Directions, Rank, eigen_directions, highest_rank, require_rank
from common.mimo.metrics import SUBBAND_ROWS, cosine_similarity, decibels, error_ratio, layer_similarity, snapshot_rms
from common.mimo.precoding import layer_rows
from common.mimo.quick_scores import error_and_rho, mean_similarity, rho_of_directions
from common.mimo.rank_choice import ExpectedDownlink, RankLosses


@dataclass(frozen=True)
class Scores:
    """One report against the true channel. A figure that means nothing for this kind of report is None."""

    error: float | None
    """‖H - Ĥ‖² / ‖H‖²"""
    rho: float | None
    sgcs_layers: Real
    """Empty with one tx antenna."""
    lacks_layers: bool = False
    """Whether the truth has fewer layers than the report. They are left out of `sgcs_layers`."""

    @property
    def sgcs(self) -> float | None:
        """The mean over the layers."""
        return sum(self.sgcs_layers.tolist()) / len(self.sgcs_layers) if len(self.sgcs_layers) else None

    @classmethod
    def from_dict(cls, figures: Json) -> "Scores":
        """The inverse of `as_dict`."""
        error = None if figures["nmse_db"] is None else 10 ** (figures["nmse_db"] / 10)
        only = [] if figures["sgcs"] is None else [figures["sgcs"]]
        return cls(
            error,
            figures["rho"],
            np.array(figures.get("sgcs_layers", only)),
            ABSENT_LAYERS in figures.get("cautions", []),
        )

    def as_dict(self) -> Json:
        """The figures of a receipt."""
        nmse_db = None if self.error is None else decibels(self.error)
        layers = {"sgcs_layers": self.sgcs_layers.tolist()} if len(self.sgcs_layers) > 1 else {}
        caution = ABSENT_LAYERS if self.lacks_layers else None if len(self.sgcs_layers) else ONE_ANTENNA
        cautions = {"cautions": [caution]} if caution else {}
        return {"rho": self.rho, "sgcs": self.sgcs, **layers, "nmse_db": nmse_db, **cautions}


@dataclass(eq=False, repr=False)
class Decoded:
    """A decoded report that conveys the whole `channel` [rx, subcarrier, tx], at its original scale.

    `rank` is the number of layers to serve. It is `auto` if the BS may choose, which only a whole channel allows.
    `state` is what a codec with memory keeps for later reports. `has_phases` is False for directions, whose error
    against the true channel would mean nothing.
    """

    channel: Complex
    payload_bits: int
    _: KW_ONLY
    rank: Rank = 1
    subband_rows: int = SUBBAND_ROWS
    state: bytes | None = None
    has_phases: bool = True
    rank_losses: RankLosses | None = None
    cqi: Cqi | None = None
    usual_sgcs: float = UNKNOWN_SIMILARITY
    """How near such reports usually come to the true directions: see `trust.usual_similarity`."""
    cqi_offset_db: int = POWER_OFFSET_DB
    cqi_span: int = 1
    symbols: int = 0
    """Of an analog report. Each is 64 of its `payload_bits`, as it is stored, but takes one resource element."""
    uplink_snr_db: float = 0

    def __repr__(self) -> str:
        size = f"{self.digital_bits} bits" + f" and {self.symbols} symbols" * bool(self.symbols)
        return f"{type(self).__name__}({list(self.shape)}, rank {self.rank}, {size})"

    @property
    def digital_bits(self) -> int:
        """`payload_bits` without the `symbols`."""
        return self.payload_bits - 8 * SYMBOL_BYTES * self.symbols

    @property
    def trusted_bits(self) -> int:
        """The size by which the BS judges it: `payload_bits`, or n log2(1 + SNR) for an analog report's n `symbols`."""
        if not self.symbols:
            return self.payload_bits
        return math.ceil(self.symbols * math.log2(1 + 10 ** (self.uplink_snr_db / 10)))

    @property
    def shape(self) -> Shape:
        rx, subcarriers, tx = self.channel.shape
        return rx, subcarriers, tx

    @property
    def ranks(self) -> range:
        """The numbers of layers with which the BS may serve this UE."""
        return range(1, highest_rank(self.shape) + 1) if self.rank == "auto" else range(self.rank, self.rank + 1)

    @property
    def alike_subcarriers(self) -> int:
        """Each so many in a row have the same `layers`, and so need one precoder."""
        return 1

    def useful_layers(self, downlink: ExpectedDownlink) -> int:
        """The highest of `ranks` that the report's errors leave worth serving, as far as they were measured."""
        if self.rank != "auto" or not self.rank_losses:
            return self.ranks[-1]
        return self.rank_losses.best_rank(self.channel, self.trusted_bits, downlink, self.ranks[-1])

    @cached_property
    def gain(self) -> float:
        """The root mean element power of `channel`."""
        return snapshot_rms(self.channel)

    @cached_property
    def layers(self) -> Complex:
        """σ_l v_l as [layer, subcarrier, tx], for the highest of `ranks`: the rows that zero-forcing works on."""
        return layer_rows(self.channel, self.ranks[-1])

    @cached_property
    def cqi_layers(self) -> Complex:
        """[layer, subband, tx]: `directions` with the gain that the `cqi` gives them, against noise of power 1."""
        if self.cqi is None:
            raise SettingsError("the report has no CQI, so the gain of its directions is not known")
        directions = self.directions()
        gains = self.cqi.gains(directions, self.ranks[0], self.cqi_offset_db, self.cqi_span)
        return np.asarray(directions.rows * np.sqrt(gains)[..., None], complex)

    def directions(self, rank: int | None = None) -> Directions:
        """The unit rows [layer, subband, tx] of the first `rank` layers, by default of all that can be served."""
        require_rank(rank or 1, self.shape)
        return eigen_directions(self.channel, rank or self.ranks[-1], self.subband_rows)

    def error(self, truth: Complex) -> float | None:
        """‖H - Ĥ‖² / ‖H‖² against `truth` [rx, subcarrier, tx], or None where that means nothing."""
        return float(error_ratio(truth, self.channel)) if self.has_phases and truth.any() else None

    def in_use(self, truth: Complex | None) -> Json:
        """Its quality in a slot whose channel is `truth`: `nmse_db`, and for directions, which have none, `sgcs`."""
        if truth is None or not truth.any():
            return {"nmse_db": None}
        error = self.error(truth)
        return {"nmse_db": None, "sgcs": self.score(truth).sgcs} if error is None else {"nmse_db": decibels(error)}

    def loss(self, truth: Complex) -> float:
        """One figure that falls as reports get better, for any codec: `error`, or else 1 - SGCS."""
        error = self.error(truth)
        return 1 - (self.score(truth).sgcs or 0) if error is None else error

    def score(self, truth: Complex) -> Scores:
        """All figures against `truth` [rx, subcarrier, tx], which must not be zero."""
        if not has_direction(self.shape[2]):
            return Scores(self.error(truth), None, np.empty(0))
        if self.ranks[-1] == 1:
            return self._score_one_layer(truth)
        known = self.directions().rows
        true = eigen_directions(truth, len(known), self.subband_rows).rows
        present = true.any(axis=(1, 2))
        rho = float(cosine_similarity(truth, self.channel)) if self.has_phases else None
        return Scores(self.error(truth), rho, layer_similarity(true, known)[present], not present.all())

    def _score_one_layer(self, truth: Complex) -> Scores:
        error, rho = self._error_and_rho(truth)
        sgcs = mean_similarity(strongest_layers(truth, 1, self.subband_rows)[0][0], self._first_layer())
        return Scores(error if self.has_phases else None, rho, np.array([sgcs]))

    def _error_and_rho(self, truth: Complex) -> tuple[float | None, float]:
        return error_and_rho(truth, self.channel)

    def _first_layer(self) -> Complex:
        return np.asarray(strongest_layers(self.channel, 1, self.subband_rows)[0][0])


class DecodedDirections(Decoded):
    """A decoded report that conveys `Directions`. Its `channel` is made up from them only if someone asks for it."""

    def __init__(
        self, directions: Directions, shape: Shape, payload_bits: int, *, subband_rows: int, state: bytes | None = None
    ) -> None:
        self._directions, self._shape, self.payload_bits = directions, shape, payload_bits
        self.rank, self.subband_rows, self.state, self.has_phases = len(directions.rows), subband_rows, state, False
        self.gain = 1.0

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def alike_subcarriers(self) -> int:
        return self.subband_rows

    @cached_property
    def channel(self) -> Complex:  # type: ignore[override]
        return self._directions.as_channel(self._shape, self.subband_rows)

    @cached_property
    def layers(self) -> Complex:
        return self._directions.on_subcarriers(self._shape, self.subband_rows)

    def directions(self, rank: int | None = None) -> Directions:
        rows, gains = self._directions.rows, self._directions.gains
        if rank and rank > len(rows):
            raise SettingsError(f"the report conveys {len(rows)} of the {rank} layers asked for: encode at that rank")
        return Directions(np.asarray(rows[:rank]), None if gains is None else gains[:rank])

    def _error_and_rho(self, truth: Complex) -> tuple[float | None, float]:
        return None, rho_of_directions(truth, self._directions.rows[0], self.subband_rows)

    def _first_layer(self) -> Complex:
        return for_kernel(self._directions.rows[0])
