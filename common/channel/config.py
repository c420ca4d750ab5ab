"""The settings of a generated channel."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from common.core.types import MAX_RX, MAX_SNAPSHOT_VALUES, MAX_SUBCARRIERS, MAX_TX, Shape

SECTOR_DEG = 60.0
"""UEs stand within this many degrees of boresight by default, so a model meant for them is trained on the same."""

SPEED_OF_LIGHT_M_S = 299_792_458.0
URBAN_PROFILES = ("uma", "umi")

PRESETS: dict[str, dict[str, Any]] = {
    # The dense urban setting of 3GPP's study of CSI feedback, TR 38.843.
    "urban": {
        "profile": "uma",
        "site_distance_m": 200.0,
        "carrier_ghz": 2.0,
        "antennas": 32,
        "polarization": "cross",
        "panel_rows": 2,
        "subarray": 4,
        "vertical_spacing": 0.8,
        "downtilt_deg": 12.0,
        "rx": 4,
        "subcarriers": 52,
        "speed_kmh": 3.0,
        "azimuth_spread_deg": SECTOR_DEG,
    }
}
# 3GPP's 6G study at 7 GHz: 20 MHz, and 24 x 16 cross-polarized elements as 4 x 16 x 2 ports.
PRESETS["6g"] = PRESETS["urban"] | {"carrier_ghz": 7.0, "spacing_khz": 360.0, "subcarriers": 51}
PRESETS["6g"] |= {"antennas": 128, "panel_rows": 4, "subarray": 6}
_6G_PANELS = {
    32: {"panel_rows": 1, "subarray": 24},
    64: {"panel_rows": 2, "subarray": 12},
    256: {"panel_rows": 8, "subarray": 3},
}
"""The same elements as another number of ports."""


class Panel(NamedTuple):
    """The BS's ports in their order: a snapshot's tx axis reshapes to [slant, column, row]."""

    slants: int
    columns: int
    rows: int


def _usual_case(profile: Any) -> Any:
    if not isinstance(profile, str):
        return profile
    return profile.lower() if profile.lower() in URBAN_PROFILES else profile.upper()


class ChannelConfig(BaseModel):
    """A downlink from a BS panel to one UE, for any profile: CDL-A to E, urban macro or urban micro.

    The defaults are the paper's Table I. A preset replaces them, and keys given beside it override the preset.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    preset: Literal["urban", "6g"] | None = Field(
        None, description="urban: the dense urban setting of 3GPP's CSI study; 6g: that of its 6G study at 7 GHz"
    )
    profile: Annotated[Literal["A", "B", "C", "D", "E", "uma", "umi"], BeforeValidator(_usual_case)] = Field(
        "A", description="TR 38.901's CDL-A to E (D and E have a line of sight), urban macro or urban micro"
    )
    antennas: int = Field(32, ge=1, le=MAX_TX, description="BS ports; their columns are half a wavelength apart")
    rx: int = Field(1, ge=1, le=MAX_RX, description="UE antennas")
    subcarriers: int = Field(48, ge=1, le=MAX_SUBCARRIERS, description="rows of a snapshot")
    element: Literal["38.901", "omni"] = Field("38.901", description="the pattern of a BS element")
    polarization: Literal["single", "cross"] = Field(
        "single", description="cross: the first half of the ports is slanted by -45 degrees, the second by +45"
    )
    panel_rows: int = Field(1, ge=1, le=MAX_TX, description="rows of ports (N2); 1 is a linear array")
    subarray: int = Field(1, ge=1, le=64, description="elements, one above the other, that make a port")
    vertical_spacing: float = Field(0.5, gt=0, le=10, description="between elements of a column, in wavelengths")
    downtilt_deg: float = Field(0.0, ge=-90, le=90, description="how far below the horizon a sub-array is steered")
    delay_spread_ns: float = Field(300.0, ge=0, le=100_000, description="RMS delay spread of a CDL profile")
    carrier_ghz: float = Field(3.5, ge=0.5, le=100, description="carrier frequency")
    spacing_khz: float = Field(180.0, gt=0, le=100_000, description="between rows")
    speed_kmh: float = Field(30.0, ge=0, le=1000, description="the UE's speed")
    azimuth_deg: float = Field(0.0, ge=-180, le=180, description="the UE's direction from the array's boresight")
    azimuth_spread_deg: float = Field(
        0.0,
        ge=0,
        le=180,
        description="each drop adds a uniform angle within this many degrees either way; 60 by default for uma and umi",
    )
    site_distance_m: float | None = Field(
        None, ge=80, le=5000, description="uma, umi: between neighbouring sites; by default 500 and 200"
    )
    indoor_share: float = Field(0.8, ge=0, le=1, description="uma, umi: the probability that a UE is indoors")
    ue_height_m: float = Field(1.5, ge=1.5, le=22.5, description="uma, umi: the UE's height above the ground")

    @property
    def shape(self) -> Shape:
        """One snapshot: (rx, subcarrier, tx)."""
        return self.rx, self.subcarriers, self.antennas

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / (self.carrier_ghz * 1e9)

    @property
    def is_urban(self) -> bool:
        return self.profile in URBAN_PROFILES

    @property
    def label(self) -> str:
        """The profile as the standard names it, such as CDL-A or UMa."""
        return f"UM{self.profile[-1]}" if self.is_urban else f"CDL-{self.profile}"

    @property
    def panel(self) -> Panel:
        slants = 2 if self.polarization == "cross" else 1
        return Panel(slants, self.antennas // (slants * self.panel_rows), self.panel_rows)

    @property
    def ports(self) -> str | None:
        """The "N1xN2" that the codebooks take, for 2 N1 N2 ports; None if the ports do not split in this way.

        With one polarization, the left and right halves of the panel stand in for the two slants.
        """
        columns, left_over = divmod(self.antennas, 2 * self.panel_rows)
        return None if left_over else f"{columns}x{self.panel_rows}"

    @property
    def facts(self) -> dict[str, str | None]:
        """What a training records of these channels: a planar panel's `ports`, and `panel` as in 2x8x2."""
        return {"ports": self.ports if self.panel_rows > 1 else None, "panel_shape": "x".join(map(str, self.panel))}

    @property
    def idle_settings(self) -> dict[str, str]:
        """The keys that were moved from their defaults and yet change nothing, each with the reason."""
        if self.is_urban:
            idle = {"delay_spread_ns": f"{self.label} draws a delay spread for each drop"}
        else:
            idle = dict.fromkeys(("site_distance_m", "indoor_share", "ue_height_m"), "it is for uma and umi")
        if self.subarray == 1:
            idle["downtilt_deg"] = "the tilt steers a sub-array, and a port has one element"
            if self.panel_rows == 1:
                idle["vertical_spacing"] = "the panel is one element high"
        defaults = ChannelConfig(preset=self.preset)
        return {key: reason for key, reason in idle.items() if getattr(self, key) != getattr(defaults, key)}

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        settings = PRESETS.get(str(given.get("preset")), {}) | given
        if given.get("preset") == "6g" and isinstance(settings["antennas"], int):
            settings |= _6G_PANELS.get(settings["antennas"], {}) | given
        if _usual_case(settings.get("profile")) in URBAN_PROFILES:
            settings.setdefault("azimuth_spread_deg", SECTOR_DEG)
        return settings

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.polarization == "cross" and self.antennas % 2:
            raise ValueError(f"cross polarization needs an even number of antennas; got {self.antennas}")
        if self.antennas % (column := self.panel.slants * self.panel_rows):
            raise ValueError(
                f"a column of {self.panel_rows} panel rows has {column} ports, "
                f"so antennas must be a multiple of {column}; got {self.antennas}"
            )
        values = self.rx * self.subcarriers * self.antennas
        if values > MAX_SNAPSHOT_VALUES:
            raise ValueError(f"rx x subcarriers x antennas must be at most {MAX_SNAPSHOT_VALUES}; got {values}")
        return self
