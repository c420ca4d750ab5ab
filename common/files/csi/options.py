"""What the user can say about a file."""

import cmath
import re
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from common.core.errors import SettingsError
from common.core.messages import setting

Preset = Literal["sionna", "matlab", "deepmimo", "quadriga", "csinet"]
AXIS_NAMES = ("snapshot", "track", "time", "rx", "layer", "subcarrier", "subband", "delay", "tx", "ue", "cell", "reim")

_NUMBER = r"-?[0-9]{1,12}"


def _words(value: Any) -> Any:
    """A list, or a text with any brackets, commas and spaces, as words joined by commas."""
    if isinstance(value, list | tuple | range):
        value = ",".join(map(str, value))
    elif type(value) is int:
        value = str(value)
    return ",".join(value.lower().strip("[]() ").replace(",", " ").split()) if isinstance(value, str) else value


class ReadOptions(BaseModel):
    """Which array of a file holds the CSI, what its axes are, and what to put right in its values.

    docs/guide/data-files.md gives the order of the steps.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    var: str | None = Field(None, min_length=1, max_length=512, description="The variable, or its path in a struct")
    reshape: str | None = Field(None, max_length=256, description="The shape of a flattened array, such as -1,48,32,2")
    axes: str | None = Field(None, max_length=256, description="The axes in order, such as snapshot,tx,subcarrier")
    layout: Preset | None = Field(None, description="The tool that wrote the array, in place of axes")
    uplink: bool = Field(False, description="The BS receives in this file: exchange rx and tx")
    offset: float | str | None = Field(None, description="The stored value that stands for zero, auto or each")
    drop_subcarriers: str | None = Field(None, max_length=32768, description="Those to leave out, such as 0,1,30:32")
    port_order: Literal["grouped", "interleaved"] = Field(
        "grouped", description="Whether the tx ports come one polarization after the other, or alternate"
    )

    _lists_as_words = field_validator("reshape", "axes", "drop_subcarriers", mode="before")(_words)

    @field_validator("reshape")
    @classmethod
    def _sizes(cls, text: str | None) -> str | None:
        if text is None:
            return None
        sizes = re.sub("(?<=[0-9]),?x,?", ",", text).split(",")
        if not all(re.fullmatch("-1|[1-9][0-9]{0,11}", size) for size in sizes) or sizes.count("-1") > 1:
            raise SettingsError(
                f"give the length of each axis, and -1 for at most one, such as {setting('reshape', '-1,48,32,2')}"
            )
        return ",".join(sizes)

    @field_validator("axes")
    @classmethod
    def _known_axes(cls, axes: str | None) -> str | None:
        if axes is None:
            return None
        names = axes.split(",") if axes else []
        for name in names:
            if name not in AXIS_NAMES:
                raise ValueError(
                    f"{name!r} is not an axis: the names are {', '.join(AXIS_NAMES)}. "
                    "Call any axis of users, frames or batches snapshot"
                )
        if names.count("reim") > 1:
            raise ValueError("reim is named twice, and a number has only one real and one imaginary part")
        if "track" in names and "time" not in names:
            raise ValueError("a track runs along an axis called time: name that too, or write snapshot for track")
        if len(rows := [name for name in ("delay", "subband", "subcarrier") if name in names]) > 1:
            raise ValueError(f"{rows[0]} and {rows[1]} both give the rows of a snapshot: name one or the other")
        if "layer" in names and "rx" in names:
            raise ValueError("a file of directions has layers in place of rx antennas: name one or the other")
        if len(set(names)) < min(2, len(names) or 2) or not {*rows, "tx", "rx"} & set(names):
            raise ValueError("name every axis of the array in order, such as snapshot,subcarrier,tx")
        return axes

    @field_validator("offset", mode="before")
    @classmethod
    def _number_or_auto(cls, offset: Any) -> float | str | None:
        text = str(offset).lower().replace(" ", "").strip("()")
        if offset is None or text in ("auto", "each"):
            return None if offset is None else text
        try:
            value = complex(re.sub("i$", "j", text))
        except ValueError:
            value = cmath.nan
        if not cmath.isfinite(value):
            raise ValueError("write auto, each, a number such as 0.5, or one for each part such as 0.5+0.4j")
        return f"{value.real}{value.imag:+}j" if text[-1] in "ij" else value.real

    @field_validator("drop_subcarriers")
    @classmethod
    def _indices(cls, text: str | None) -> str | None:
        item = f"{_NUMBER}|({_NUMBER})?:({_NUMBER})?"
        if text is not None and not all(re.fullmatch(item, word) for word in text.split(",")):
            raise ValueError("count from 0, and write a range as START:STOP without STOP itself, such as 0,1,30:32")
        return text

    @model_validator(mode="after")
    def _axes_or_layout(self) -> Self:
        if self.axes and self.layout:
            raise SettingsError(f"give {setting('axes')} or {setting('layout')}, not both")
        if self.uplink and "layer" in (self.axes or ""):
            raise SettingsError(
                f"layers have no rx axis to exchange: leave out {setting('uplink')}, and call the BS's antennas tx"
            )
        return self
