"""What models cost to hold and to run, as a table: see `common.feedback.costs`."""

from collections.abc import Mapping, Sequence

from common.core.types import Json
from emulator.output.tables import Column, Table

COSTS = {
    "encoder_parameters": ("UE parameters (k)", 1e3),
    "decoder_parameters": ("BS parameters (k)", 1e3),
    "download_bytes": ("Download (kB)", 1e3),
    "encoder_flops": ("UE MFLOPs", 1e6),
    "decoder_flops": ("BS MFLOPs", 1e6),
}
"""Each with its header and its unit."""


def cost_tables(curves: Mapping[str, Sequence[Json]], subject: str = "one report") -> list[Table]:
    """A row for each of `curves`, whose points hold the `COSTS`. A document of an earlier release has no table."""
    counted = {
        name: points for name, points in curves.items() if points and all(COSTS.keys() <= p.keys() for p in points)
    }
    records = [
        {"codec": name} | {key: span([p[key] for p in points], unit, "unknown") for key, (_, unit) in COSTS.items()}
        for name, points in counted.items()
    ]
    title = (
        f"What a model holds, and the real operations of its products and transforms for {subject}.\n"
        "Finding the eigenvectors is not counted."
    )
    columns = [Column("codec", "Codec"), *(Column(key, header) for key, (header, _) in COSTS.items())]
    return [Table(title, columns, records)] if records else []


def span(found: Sequence[float | None], unit: float, missing: str = "n/a") -> str:
    """From the least to the most of `found`, in this `unit`."""
    if len(values := [value / unit for value in found if value is not None]) < max(len(found), 1):
        return missing
    ends = (f"{value:,.0f}" if value >= 10 else f"{value:.2g}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))
