"""What a network study is asked to do."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from common.cell.decide import MAX_LAYERS, CellSettings
from common.cell.uplink import BLOCK_ELEMENTS
from common.channel import ChannelConfig
from common.channel.network import NetworkConfig
from common.codecs import TrainOptions
from common.codecs.options import MAX_BUDGET, CqiFormat, Objective
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Integers, Json
from common.feedback.api import Strict
from common.feedback.cqi import usual_power_offset_db
from common.feedback.parts import Parts
from common.feedback.timing import Timing
from common.files import ReadOptions
from common.link.power_control import PowerControl
from common.link.tables import MAX_BLOCKS
from common.link.uci import TARGET_LOSS
from common.mimo.layers import MAX_RANK, require_rank
from common.prediction import Method
from emulator.network.carrier import BLOCKS_KHZ, nominal_width_hz

CODECS = "type1", "etype2", "atlas", "ideal", "etype2-predict", "atlas-memory-predict"
_6G_CODECS = "type1-a", "type1-b", "etype2", "atlas", "ideal"
_6G: Json = {"traffic": "ftp", "period": 20, "delay": 8, "pilot_density": 1, "receiver": "realistic", "uplink": "real"}
"""3GPP's 6G study, beside the channel's preset. A slot has 0.5 ms."""
_6G_BY_TRAFFIC: dict[str, Json] = {
    "full": {"slots": 200, "warm_up": 100, "drops": 2},
    "ftp": {"slots": 400, "warm_up": 200, "drops": 4},
}
REFERENCE = "etype2"
TARGET: Final = "precoder"
"""What a codec codes if its name does not say."""
LOAD_TOLERANCE = 0.025
MAX_UES, MAX_CELLS, MAX_RX, MAX_PORTS = 1200, 57, 8, 256
MOST_FILES_A_CELL = 15
"""On average over the cells. A file that arrives beyond it is turned away, and counts with no throughput."""
_MOST_UE_VALUES = 2**25
"""UEs x rx x subcarriers x tx: it keeps a run's channels within a few GB."""
_NOISE_DBM_PER_HZ = -174
_PILOT_STEPS = 1, 2, 4, 8
_GENERATOR_SETTINGS = "sites", "ues_per_cell", "high_loss_share"
_BY_TRAFFIC: dict[str, Json] = {
    "full": {"rank": 1, "slots": 100, "warm_up": 60, "drops": 4},
    "ftp": {"rank": 2, "slots": 1000, "warm_up": 200, "drops": 6},
}


def _density(value: Any) -> float:
    spellings = {text: 1 / step for step in _PILOT_STEPS for text in (f"1/{step}", f"{1 / step:g}", str(1 / step))}
    if str(value) not in spellings:
        raise ValueError(f"must be 1, 1/2, 1/4 or 1/8; got {value!r:.40}")
    return spellings[str(value)]


class DropOptions(ReadOptions):
    """What the user says of a drop's file."""

    gain_db: float | None = Field(None, ge=-300, le=300, description="added to the gain of every link")
    channel: Json = Field({}, description="settings of `ChannelConfig`, which can be checked only against the file")
    name: str | None = Field(None, exclude=True, description="what stands for its path in messages")


class UplinkSettings(PowerControl):
    """Of a real uplink. The defaults are our choice."""

    bs_noise_figure: float = Field(5, ge=0, le=40, description="in dB")
    uplink_target: float = Field(
        TARGET_LOSS, ge=1e-4, le=0.5, description="the share of lost reports that a BS aims at"
    )


class NetworkPlan(UplinkSettings, Strict):
    """The flags of `mlcf network`. Times are in slots."""

    codecs: tuple[str, ...] = ()
    baseline: str | None = Field(None, description="the label that gains are over; by default etype2, or the first")
    budgets: tuple[Annotated[int, Field(ge=1, le=MAX_BUDGET)], ...] = ()
    rank: Annotated[int, Field(ge=1, le=MAX_RANK)] | Literal["auto"] = 1
    cqi: CqiFormat = "subband"
    objective: Objective = "sgcs"
    predict: bool = False
    period: int = Field(5, ge=1, le=320)
    delay: int = Field(4, ge=0, le=320)
    loss: float = Field(0, ge=0, le=1)
    predictor: Method = "adaptive"
    pilot_density: Annotated[float, BeforeValidator(_density)] | None = None
    receiver: Literal["ideal", "realistic"] = "ideal"
    uplink: Literal["ideal", "real"] = "ideal"
    uplink_res: tuple[Annotated[int, Field(ge=1)], ...] = ()
    max_layers: int = Field(12, ge=1, le=MAX_LAYERS)

    traffic: Literal["full", "ftp"] = "full"
    loads: tuple[Annotated[float, Field(ge=0.05, le=0.95)], ...] = Field((0.3, 0.5, 0.7), min_length=1)
    slots: int = Field(100, ge=1, le=10**6)
    warm_up: int = Field(60, ge=0, le=10**6)
    drops: int = Field(4, ge=1, le=1000)

    sites: Literal[7, 19] = 7
    ues_per_cell: int = Field(10, ge=1, le=MAX_UES)
    high_loss_share: float | None = Field(None, ge=0, le=1)
    power: float = Field(41, ge=-30, le=80, description="a cell's, in dBm for each 10 MHz")
    noise_figure: float = Field(9, ge=0, le=40, description="a UE's, in dB")
    channel: ChannelConfig = ChannelConfig(preset="urban")
    channels: Path | None = None
    reading: DropOptions = DropOptions()
    training: TrainOptions = TrainOptions()
    link: Literal["direct", "http"] = "direct"
    bs: str | None = Field(None, exclude=True, description="a running base station's URL, which may hold a password")

    def timing(self, parts: Parts) -> Timing:
        """A scheme with a predictor predicts, and with `predict` all do."""
        timing = Timing(self.period, self.delay, self.loss, 0, parts.predictor or self.predictor)
        return replace(timing, ahead=timing.middle_of_use) if self.predict or parts.predictor else timing

    @property
    def reporting(self) -> Json:
        """What all UEs' bit settings have in common."""
        offset_db = usual_power_offset_db(self.channel.antennas)
        return {"cqi": self.cqi, "objective": self.objective, "cqi_offset_db": offset_db}

    @property
    def pilot_rows(self) -> Integers | None:
        """The rows that have a CSI-RS. Without a density there are no pilots, and an estimate's error is given."""
        if self.pilot_density is None:
            return None
        step, rows = round(1 / self.pilot_density), self.channel.subcarriers
        return np.arange((rows - 1) % step // 2, rows, step)

    @property
    def cell_settings(self) -> CellSettings:
        return CellSettings(period=self.period, pilot_density=self.pilot_density or 1, max_layers=self.max_layers)

    @property
    def network(self) -> NetworkConfig:
        return NetworkConfig(self.channel, self.sites, self.high_loss_share)

    @property
    def seed(self) -> int:
        return self.training.seed

    @property
    def slot_s(self) -> float:
        return 1e-3 * BLOCKS_KHZ[0] / self.channel.spacing_khz

    @property
    def bandwidth_hz(self) -> float:
        """The carrier's nominal width, with its guard bands."""
        return nominal_width_hz(self.channel.subcarriers, self.channel.spacing_khz)

    @property
    def snr(self) -> float:
        """A cell's power over the noise at a UE's antenna, before any path loss."""
        power_mw = 10 ** (self.power / 10) * self.bandwidth_hz / 10e6
        occupied_hz = self.channel.subcarriers * self.channel.spacing_khz * 1e3
        return float(power_mw / (10 ** ((_NOISE_DBM_PER_HZ + self.noise_figure) / 10) * occupied_hz))

    @property
    def uplink_noise_dbm(self) -> float:
        """In one resource block at one of a cell's ports."""
        return _NOISE_DBM_PER_HZ + self.bs_noise_figure + 10 * math.log10(1e3 * self.channel.spacing_khz)

    @property
    def usual_codecs(self) -> tuple[str, ...]:
        return _6G_CODECS if self.channel.preset == "6g" else CODECS

    @property
    def air_settings(self) -> Json:
        """All that a simulation depends on, beside its feedback scheme, its drop, its arrivals and its file."""
        left_out = {"codecs", "baseline", "budgets", "rank", "cqi", "loads", "drops", "training", "channels"}
        return self.model_dump(exclude={*left_out, "reading", "uplink_res"}) | {"seed": self.seed}

    @field_validator("budgets", "loads", "uplink_res")
    @classmethod
    def _ascending(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        channel = given.get("channel") or {}
        preset = _6G if (channel if isinstance(channel, dict) else vars(channel)).get("preset") == "6g" else {}
        traffic = str((preset | given).get("traffic", "full"))
        if traffic == "full" and "loads" in given:
            raise SettingsError(f"{setting('load')} is for {setting('traffic', 'ftp')}: full buffers use all resources")
        if traffic == "ftp" and "ues_per_cell" in given:
            raise SettingsError(
                f"{setting('ues_per_cell')} is for full buffers: with ftp, every file brings its own UE"
            )
        if given.get("bs") and given.get("link") == "direct":
            raise SettingsError(f"{setting('bs')} runs the cells over HTTP: leave {setting('link', 'direct')} out")
        usual = _BY_TRAFFIC.get(traffic, {}) | (preset and preset | _6G_BY_TRAFFIC.get(traffic, {}))
        usual |= {"link": "http"} if given.get("bs") else {}
        usual |= {"uplink": "real"} if given.get("uplink_res") else {}
        return usual | (_defaults_for_a_file(given, traffic) if given.get("channels") else {}) | given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "predictor" in self.model_fields_set and not self.predict:
            raise SettingsError(f"{setting('predictor')} is for {setting('predict')}")
        for name in () if self.channels else self.reading.model_dump(exclude_defaults=True):
            raise SettingsError(f"{setting(name)} is for reading a file: give {setting('channels')}, or leave it out")
        self._check_uplink()
        if not self.channel.is_urban:
            raise SettingsError(
                f"{self.channel.label} has no path loss: a network needs {setting('profile', 'uma')} or umi"
            )
        if self.channel.spacing_khz not in BLOCKS_KHZ:
            raise SettingsError(
                f"a network's rows are resource blocks: {setting('spacing')} must be 180, 360, 720 or 1440"
            )
        ues_per_cell = MOST_FILES_A_CELL if self.traffic == "ftp" else self.ues_per_cell
        require_size(0 if self.channels else self.network.cells * ues_per_cell, *self.channel.shape)
        require_rank(self.rank, self.channel.shape)
        return self

    def _check_uplink(self) -> None:
        changed = self.model_dump(include={"uplink_res", *UplinkSettings.model_fields}, exclude_defaults=True)
        for name in changed if self.uplink == "ideal" else ():
            raise SettingsError(f"{setting(name)} is for {setting('uplink', 'real')}: an ideal uplink is free")
        if max(self.uplink_res, default=0) > (most := BLOCK_ELEMENTS * self.channel.subcarriers):
            raise SettingsError(f"{setting('uplink_res')} can be at most {most}, which is a whole slot of this carrier")


def _defaults_for_a_file(given: Json, traffic: str) -> Json:
    for name in filter(given.__contains__, _GENERATOR_SETTINGS):
        raise SettingsError(f"{setting(name)} is for generated drops: leave it out, or leave {setting('channels')} out")
    if traffic != "full":
        return {}
    # Full buffers on one static drop would only repeat themselves, and so feign a narrow interval.
    if given.get("drops", 1) != 1:
        raise SettingsError(f"the file is one drop, so {setting('drops')} is only for {setting('traffic', 'ftp')}")
    return {"drops": 1}


def require_size(ues: int, rx: int, blocks: int, tx: int) -> None:
    """Raise `SettingsError` if a network would be past its limits."""
    most_ues = min(MAX_UES, _MOST_UE_VALUES // (rx * blocks * tx))
    limits = {
        "rx antennas": (rx, MAX_RX),
        "resource blocks": (blocks, MAX_BLOCKS),
        "ports": (tx, MAX_PORTS),
        "UEs": (ues, most_ues),
    }
    for name, (count, most) in limits.items():
        if count > most:
            raise SettingsError(
                f"a network of {rx} rx x {blocks} blocks x {tx} tx may have at most {most} {name}, not {count}"
            )
