"""Results as JSON and CSV files."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from common.core.types import Json
from common.files import write_atomically


def save_json(path: Path, document: Any) -> None:
    with write_atomically(path) as file:
        file.write(json.dumps(document, indent=2, allow_nan=False).encode() + b"\n")


def save_csv(path: Path, rows: Sequence[Json]) -> None:
    """One column for each key that any row has."""
    text = io.StringIO()
    writer = csv.writer(text)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    with write_atomically(path) as file:
        file.write(text.getvalue().encode())


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
