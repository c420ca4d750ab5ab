"""What the user can say about a file."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Preset = Literal["sionna", "matlab", "deepmimo", "quadriga", "csinet"]
AXIS_NAMES = ("snapshot", "track", "time", "rx", "subcarrier", "tx", "reim")


class ReadOptions(BaseModel):
    """Which array of a file holds the CSI, and what its axes are."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    var: str | None = Field(None, min_length=1, max_length=512, description="The variable, or its path in a struct")
    axes: str | None = Field(None, max_length=256, description="The axes in order, such as snapshot,tx,subcarrier")
    layout: Preset | None = Field(None, description="The tool that wrote the array, in place of axes")

    @field_validator("axes")
    @classmethod
    def _known_axes(cls, axes: str | None) -> str | None:
        if axes is None:
            return None
        names = axes.lower().strip("[]() ").replace(",", " ").split()
        for name in names:
            if name not in AXIS_NAMES:
                raise ValueError(f"{name!r} is not an axis: the names are {', '.join(AXIS_NAMES)}")
            if name not in ("snapshot", "track", "time") and names.count(name) > 1:
                raise ValueError(f"{name} is named twice, and only snapshot, track and time may be")
        if "track" in names and "time" not in names:
            raise ValueError("a track runs along an axis called time: name that too, or write snapshot for track")
        if "subcarrier" not in names and "tx" not in names:
            raise ValueError("name every axis of the array in order, such as snapshot,subcarrier,tx")
        return ",".join(names)

    @model_validator(mode="after")
    def _axes_or_layout(self) -> Self:
        if self.axes and self.layout:
            raise ValueError("give --axes or --layout, not both")
        return self
