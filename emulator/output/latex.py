"""Tables as LaTeX. Users' text stays text."""

import json
import re
from collections.abc import Iterable, Sequence

from common.core.types import Json
from emulator.output.tables import Column, Table

_ESCAPED = {
    **{special: "\\" + special for special in "#$%&_{}"},
    **{special: "{" + special + "}" for special in "[*"},  # at the start of a row, they would belong to the last \\
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
}


def as_latex(tables: Sequence[Table], remarks: Iterable[str], provenance: Json | None) -> str:
    """The `tables`, under comments that hold the `provenance` of their figures and the `remarks` about them."""
    comments = [r"These tables need \usepackage{booktabs,graphicx}.", *remarks]
    comments += [f"{key}: {json.dumps(value)}" for key, value in (provenance or {}).items()]
    return "\n".join([*(f"% {_one_line(comment)}" for comment in comments), *map(_table, tables)]) + "\n"


def _table(table: Table) -> str:
    columns = table.shown
    rows = zip(*(_cells(column, table.records) for column in columns), strict=True)
    alignment = "".join("l" if column.digits is None else "r" for column in columns)
    lines = [
        "",
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{_text(table.title)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(_text(column.header) for column in columns) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(lines)


def _cells(column: Column, records: Sequence[Json]) -> list[str]:
    cells = map(_text, column.cells(records))
    return [cell if column.digits is None else cell.replace("-", "$-$") for cell in cells]


def _text(text: str) -> str:
    escaped = _one_line(text).translate(str.maketrans(_ESCAPED))
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would become a dash


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
