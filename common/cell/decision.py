"""What passes between a cell and the air in a slot. All of it is plain data that can cross a wire."""

from dataclasses import dataclass
from typing import NamedTuple

from common.core.packing import array_from_map, array_to_map
from common.core.types import Complex, Json


class Grant(NamedTuple):
    """A transport block for `ue`, on the whole band and on `layers` of the slot's beams from `first_layer` on."""

    ue: str
    process: int
    """The UE's HARQ process, which its ACK names."""
    transmission: int
    """0 for new data, and 1 to 3 for the repeats."""
    first_layer: int
    layers: int
    mcs: int
    size: int
    """In bits."""
    data: int
    """The bits of `size` that come from the UE's buffer. The rest is padding."""
    elements: int
    """The resource elements that carry it, in each resource block."""


class Ack(NamedTuple):
    """A UE's answer to the last grant of its HARQ `process`. A NACK has `decoded` false."""

    ue: str
    process: int
    decoded: bool


@dataclass(frozen=True, eq=False)
class Decision:
    """The `grants` of a slot, and their `beams` [subband, tx, layer] of power 1 in all. A silent cell has neither."""

    grants: tuple[Grant, ...] = ()
    beams: Complex | None = None
    subband_rows: int = 1

    def as_dict(self) -> Json:
        beams = None if self.beams is None else array_to_map(self.beams)
        return {"grants": [grant._asdict() for grant in self.grants], "beams": beams, "subband_rows": self.subband_rows}

    @classmethod
    def from_dict(cls, document: Json) -> "Decision":
        beams = document["beams"] and array_from_map(document["beams"])
        return cls(tuple(Grant(**grant) for grant in document["grants"]), beams, document["subband_rows"])
