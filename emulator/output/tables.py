"""Results as JSON, and as tables in text, CSV and LaTeX.

A result is first made into flat records, which are its CSV. A `Table` names the keys of those that people are to see.
"""

import csv
import io
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from common.core.types import Json
from common.files import write_atomically
from emulator.output.console import print_table

_LOPSIDED = 0.15
"""An interval is not symmetric if one arm is shorter than the other by this share, and by a printed digit."""


@dataclass(frozen=True)
class Column:
    """It shows the `key` of each record, with the interval from `key_low` to `key_high` if there is one.

    A record without the key has an empty cell. A value of None reads "n/a", and an end of None reads "?". Without
    `digits`, the value is text.
    """

    key: str
    header: str
    digits: int | None = None
    kind: Literal["number", "share", "gain"] = "number"
    """A share is shown in percent, and a gain also has a sign."""
    remark: Callable[[Json], str] = lambda record: ""
    """What follows a record's figure."""

    def cells(self, records: Sequence[Json]) -> list[str]:
        """If one interval is not symmetric, all are given by their two ends."""
        by_ends = any(map(self._is_lopsided, records))
        return [self._cell(record, by_ends) if self.key in record else "" for record in records]

    def _cell(self, record: Json, by_ends: bool) -> str:
        if record[self.key] is None:
            return "n/a"
        if self.digits is None:
            return str(record[self.key])
        value, low, high = self._figures(record)
        text = self._number(value) + ("" if self.kind == "number" else "%")
        if low is None and high is None:
            text += " ± ?" * (f"{self.key}_low" in record)
        else:
            ends = f" [{self._number(low)}, {self._number(high)}]"
            text += ends if by_ends else f" ± {max(value - low, high - value):.{self.digits}f}"
        return text + self.remark(record)

    def _is_lopsided(self, record: Json) -> bool:
        if self.digits is None:
            return False
        value, low, high = self._figures(record)
        if low is None or high is None:
            return bool(low != high)
        shorter, longer = sorted([value - low, high - value])
        return bool(longer - shorter > max(_LOPSIDED * longer, 10**-self.digits))

    def _figures(self, record: Json) -> list[Any]:
        """The value and the two ends, as they are shown."""
        found = [record.get(self.key + end) for end in ("", "_low", "_high")]
        return [each if each is None or self.kind == "number" else 100 * each for each in found]

    def _number(self, value: float | None) -> str:
        return "?" if value is None else f"{value:{'+' * (self.kind == 'gain')}z.{self.digits}f}"


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    records: Sequence[Json]

    @property
    def shown(self) -> list[Column]:
        """The columns whose key some record has."""
        return [column for column in self.columns if any(column.key in record for record in self.records)]

    def print(self) -> None:
        cells = [column.cells(self.records) for column in self.shown]
        print_table([column.header for column in self.shown], zip(*cells, strict=True), title=self.title)


def with_ends(key: str, interval: Sequence[float | None] | None) -> Json:
    """The part of a record that holds the `interval` of its `key`."""
    low, high = interval or (None, None)
    return {f"{key}_low": low, f"{key}_high": high}


def estimate_record(key: str, estimate: Json | None) -> Json:
    """The part of a record that holds an `estimate` of {mean, low, high}."""
    ends = (estimate["low"], estimate["high"]) if estimate else None
    return {key: estimate and estimate["mean"], **with_ends(key, ends)}


def is_unquantized(label: str) -> bool:
    """Whether a label names `ideal`, perhaps with suffixes. Its size is no cost that anybody would pay."""
    return label.partition("-")[0] == "ideal"


def setting_of(row: Json) -> str:
    """What a codec was set to in a row of results, or else its budget."""
    setting = row["setting"] or ({"budget": row["budget"]} if row["budget"] else {})
    return ", ".join(f"{key} {value}" for key, value in setting.items())


def size_of(row: Json) -> float:
    """The resource elements of a row's reports, or without an uplink their bits."""
    return float(row.get("uplink_res") or row["payload_bits"])


def save_json(path: Path, document: Any) -> None:
    save_text(path, json.dumps(document, indent=2, allow_nan=False) + "\n")


def save_csv(path: Path, rows: Sequence[Json]) -> None:
    """One column for each key that any row has."""
    text = io.StringIO()
    writer = csv.writer(text)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    save_text(path, text.getvalue())


def save_text(path: Path, text: str) -> None:
    with write_atomically(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
