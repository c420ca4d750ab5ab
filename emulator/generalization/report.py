"""A study of generalization as a table, a plot and files."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from common.core.notices import note
from common.core.types import Json
from emulator.generalization.sets import MIX
from emulator.output.console import print_json, print_remarks
from emulator.output.latex import as_latex
from emulator.output.plotting import MARKERS, codec_styles, new_figure, save_plot
from emulator.output.tables import Column, Table, estimate_record, save_csv, save_json, save_text, setting_of, with_ends

_COLUMNS = (
    Column("codec", "Codec"),
    Column("payload_bits", "Bits", 0),
    Column("scored_on", "Scored on"),
    Column("trained_on", "Trained on"),
    Column("case", "Case"),
    Column("nmse_db", "NMSE (dB)", 2),
    Column("sgcs", "SGCS", 3),
    Column("sgcs_change", "From case 1", 1, "gain"),
    Column("se", "Shannon rate", 2),
    Column("se_change", "From case 1", 1, "gain"),
)


def present(document: Json, folder: Path | None, *, as_json: bool) -> None:
    """Show a study, and with a `folder` save it."""
    if as_json:
        print_json(document)
    else:
        _table(document).print()
    print_remarks([*document["notes"], *document["cautions"]], as_json=as_json)
    if folder:
        save(document, folder)
        note(f"Wrote {folder / 'generalization.png'}, with JSON, CSV and LaTeX beside it.")


def save(document: Json, folder: Path) -> None:
    save_json(folder / "generalization.json", document)
    save_csv(folder / "generalization.csv", csv_rows(document))
    save_text(folder / "generalization.tex", latex(document))
    save_plot(draw(document), folder / "generalization")


def latex(document: Json) -> str:
    return as_latex([_table(document)], [*document["notes"], *document["cautions"]], document["provenance"])


def csv_rows(document: Json) -> list[Json]:
    """A flat record for each codec, size, environment and training set."""
    records = []
    for row in document["results"]:
        record = {key: value for key, value in row.items() if not isinstance(value, dict | None)}
        for key in "nmse_db", "sgcs", "se":
            record |= estimate_record(key, row[key]) if row[key] else {}
        for key, change in row["changes"].items():
            record |= {f"{key}_change": change["gain"], **with_ends(f"{key}_change", change["interval"])}
        records.append(record | {"setting": setting_of(row)})
    return records


def draw(document: Json) -> Figure:
    """A panel for each environment, with each model's SGCS there. A codec that learns nothing is a level line."""
    sources, rows = [*document["environments"], MIX], document["results"]
    key, label = ("sgcs", "SGCS") if rows[0]["sgcs"] else ("se", "Shannon rate (bit/s/Hz)")
    figure, panels = new_figure(len(document["environments"]))
    by_codec, codecs = codec_styles(row["codec"] for row in rows), {_curve(row): row["codec"] for row in rows}
    styles: dict[str, Json] = {
        curve: by_codec[codec] | {"marker": marker} for (curve, codec), marker in zip(codecs.items(), cycle(MARKERS))
    }
    for panel, environment in zip(panels, document["environments"], strict=True):
        for curve, style in styles.items():
            own = [row for row in rows if (_curve(row), row["scored_on"]) == (curve, environment)]
            if own and own[0]["trained_on"] is None:
                panel.axhline(own[0][key]["mean"], color=style["color"], linestyle="--", label=curve)
            elif own:
                mean, low, high = (np.array([row[key][part] for row in own]) for part in ("mean", "low", "high"))
                places = [sources.index(row["trained_on"]) for row in own]
                panel.errorbar(places, mean, [mean - low, high - mean], linestyle="none", label=curve, **style)
        panel.set_xticks(range(len(sources)), sources)
        panel.set(title=f"Scored on {environment}", xlabel="Trained on", ylabel=label, xlim=(-0.5, len(sources) - 0.5))
    handles = {name: line for panel in panels for line, name in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _curve(row: Json) -> str:
    size = f"{row['budget']} bits" if row["budget"] else setting_of(row)
    return f"{row['codec']}, {size}" if size else str(row["codec"])


def _table(document: Json) -> Table:
    title = (
        f"Generalization at rank {document['rank']}: means and {document['confidence']:.0%} intervals, paired for "
        "the changes.\nCase 1 was trained where it is scored, case 2 elsewhere, and case 3 on the mix. The Shannon "
        f"rate is in bit/s/Hz at {document['snr_db']:g} dB SNR."
    )
    return Table(title, _COLUMNS, csv_rows(document))
