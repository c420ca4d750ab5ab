"""The gains at equal bits and the savings of a result's rows, as flat records and as tables."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from common.core.types import Json
from emulator.output.tables import Column, Table, is_unquantized, with_ends

_MOST_SIDE_BY_SIDE = 2
"""With more figures than this, gains and savings get a table each."""
_BITS = Column("payload_bits", "Bits", 0)


def baseline_record(row: Json) -> Json:
    flat: Json = {}
    for part, name, suffix in ("equal_bits", "gain", "equal_bits_gain"), ("savings", "saving", "saving"):
        for figure, found in row.get(part, {}).items():
            key, found = f"{figure}_{suffix}", found or {}
            flat |= {key: found.get(name), **with_ends(key, found.get("interval")), f"{key}_bits": found.get("bits")}
    return flat


def baseline_tables(
    subject: str,
    baseline: str,
    labels: Sequence[Column],
    figures: Mapping[str, str],
    records: Sequence[Json],
    size: Column = _BITS,
) -> list[Table]:
    """Of those `records` that meet the baseline's curve. `figures` has the name of each key that is compared.

    `size` is what the curves were drawn over.
    """
    unit = size.header.lower()
    gains = [_column(f"{key}_equal_bits_gain", f"Gain: {name}", size) for key, name in figures.items()]
    savings = [_column(f"{key}_saving", f"Saved: {name}", size) for key, name in figures.items()]
    read_at = Column(f"{gains[0].key}_bits", f"Equal {unit}", 0)
    parts = {
        f"the gain over {baseline} at equal {unit}": [read_at, *gains],
        f"the share of {baseline}'s {unit} that is saved at an equal figure": savings,
    }
    if len(figures) <= _MOST_SIDE_BY_SIDE:
        parts = {", and ".join(parts): [read_at, *gains, *savings]}
    records = [row for row in records if not is_unquantized(row["codec"])]
    tables = []
    for what, columns in parts.items():
        rows = [row for row in records if any(row.get(column.key) is not None for column in columns)]
        title = f"{subject}: {what}.\nCurves are read between their points, and never beyond them."
        if any(column.remark(row) for row in rows for column in columns):
            title += f" A * marks a point past the end of {baseline}'s curve: its own curve is read at that end."
        tables += [Table(title, [*labels, *columns], rows)] if rows else []
    return tables


def unmatched_remark(baseline: str, records: Sequence[Json], size: Column = _BITS) -> list[str]:
    """Why some codecs have no gain at equal bits, if that is so."""
    gains = [(row["codec"], row[key]) for row in records for key in row if key.endswith("_equal_bits_gain")]
    matched = {name for name, gain in gains if gain is not None}
    names = ", ".join(dict.fromkeys(name for name, _ in gains if not (name in matched or is_unquantized(name))))
    if not names:
        return []
    return [f"No gain at equal {size.header.lower()} for {names}: the sizes do not overlap with {baseline}'s."]


def _column(key: str, header: str, size: Column) -> Column:
    return Column(key, header, 1, "gain", partial(_mark, f"{key}_bits", size.key))


def _mark(key: str, size_key: str, record: Json) -> str:
    return "" if record.get(key) is None or math.isclose(record[key], record[size_key]) else " *"
