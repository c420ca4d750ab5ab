"""The settings of a CDL channel."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from common.types import MAX_RX, MAX_SNAPSHOT_VALUES, MAX_SUBCARRIERS, MAX_TX, Shape

SECTOR_DEG = 60.0
"""UEs stand within this many degrees of boresight by default, so a model meant for them is trained on the same."""


def _upper_case(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


class CdlConfig(BaseModel):
    """A downlink from a uniform linear array to one UE. The defaults are the paper's Table I."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    profile: Annotated[Literal["A", "B", "C", "D", "E"], BeforeValidator(_upper_case)] = Field(
        "A", description="TR 38.901 clause 7.7.1; D and E have a line of sight"
    )
    antennas: int = Field(32, ge=1, le=MAX_TX, description="BS ports, at half a wavelength")
    rx: int = Field(1, ge=1, le=MAX_RX, description="UE antennas")
    subcarriers: int = Field(48, ge=1, le=MAX_SUBCARRIERS, description="rows of a snapshot")
    element: Literal["38.901", "omni"] = Field("38.901", description="the pattern of a BS element")
    polarization: Literal["single", "cross"] = Field(
        "single", description="cross: the first half of the ports is slanted by -45 degrees, the second by +45"
    )
    delay_spread_ns: float = Field(300.0, ge=0, le=100_000, description="RMS delay spread")
    carrier_ghz: float = Field(3.5, ge=0.5, le=100, description="carrier frequency")
    spacing_khz: float = Field(180.0, gt=0, le=100_000, description="between rows")
    speed_kmh: float = Field(30.0, ge=0, le=1000, description="the UE's speed")
    azimuth_deg: float = Field(0.0, ge=-180, le=180, description="the UE's direction from the array's boresight")
    azimuth_spread_deg: float = Field(
        0.0, ge=0, le=180, description="each drop adds a uniform angle within this many degrees either way"
    )

    @property
    def shape(self) -> Shape:
        """One snapshot: (rx, subcarrier, tx)."""
        return self.rx, self.subcarriers, self.antennas

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.polarization == "cross" and self.antennas % 2:
            raise ValueError(f"cross polarization needs an even number of antennas; got {self.antennas}")
        values = self.rx * self.subcarriers * self.antennas
        if values > MAX_SNAPSHOT_VALUES:
            raise ValueError(f"rx x subcarriers x antennas must be at most {MAX_SNAPSHOT_VALUES}; got {values}")
        return self
