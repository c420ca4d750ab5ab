"""A network study's document as tables and files."""

from pathlib import Path

from common.core.notices import note
from common.core.types import Json
from emulator.network import plots
from emulator.output.baseline_tables import baseline_record, baseline_tables, unmatched_remark
from emulator.output.console import print_json, print_remarks
from emulator.output.cost_table import cost_tables
from emulator.output.latex import as_latex
from emulator.output.plotting import save_plot
from emulator.output.tables import Column, Table, save_csv, save_json, save_text, setting_of, with_ends

_LOAD, _CODEC, _BITS = Column("load", "Load", 2), Column("codec", "Codec"), Column("payload_bits", "Bits", 0)
_ELEMENTS, _LIMIT = Column("uplink_res", "Elements", 0), Column("most_uplink_res", "Limit", 0)
_UPLINK = (
    Column("symbols", "Symbols", 0),
    *(Column(f"uplink_res_p{percent}", f"{percent}% UE", 0) for percent in (5, 50, 95)),
    Column("report_loss", "Lost", 1, "share"),
    Column("report_loss_p95", "Lost, 95% UE", 1, "share"),
    *(Column(f"uplink_sinr_db_p{percent}", f"dB, {percent}% UE", 0) for percent in (5, 50)),
)
_FULL = {
    "cell throughput": Column("cell_se", "Cell (bit/s/Hz)", 2),
    "5% UE": Column("ue_se_p5", "5% UE", 3),
}
_FTP = {
    "UPT": Column("upt_mbps", "UPT (Mbit/s)", 1, remark=lambda row: " overloaded" * row["overloaded"]),
    "5% UPT": Column("upt_p5_mbps", "5% UPT", 1),
}
"""The headline figures of each kind of traffic, by their short names."""
_DETAILS = (
    Column("sgcs", "SGCS", 3),
    Column("shannon_se", "Shannon rate", 1),
    Column("utilization", "Busy", 0, "share"),
    Column("layers", "Layers", 1),
    Column("bler", "Errors", 0, "share"),
    Column("overhead", "Overhead", 0, "share"),
)


def present(document: Json, folder: Path | None, *, as_json: bool) -> None:
    """Show a study, and with a `folder` save it."""
    if as_json:
        print_json(document)
    else:
        print_remarks([*drop["description"], ""] if (drop := document.get("drop")) else [], as_json=False)
        for table in _tables(document):
            table.print()
        print_remarks(_explanations(document), as_json=False)
    print_remarks([*document["notes"], *document["cautions"]], as_json=as_json)
    if folder:
        save(document, folder)
        note(f"Wrote {folder / 'network.png'}, with more plots, JSON, CSV and LaTeX beside it.")


def save(document: Json, folder: Path) -> None:
    save_json(folder / "network.json", document)
    save_csv(folder / "network.csv", csv_rows(document))
    save_text(folder / "network.tex", latex(document))
    save_plot(plots.draw_throughput(document), folder / "network")
    save_plot(plots.draw_distribution(document), folder / "ues")
    if document["places"]:
        save_plot(plots.draw_map(document), folder / "map")
    else:
        for name in "map.png", "map.pdf":  # an earlier run's would pass for this one's
            (folder / name).unlink(missing_ok=True)


def latex(document: Json) -> str:
    drop = document.get("drop") or {}
    remarks = [*drop.get("description", []), *_explanations(document), *document["notes"], *document["cautions"]]
    return as_latex(_tables(document), remarks, document.get("provenance"))


def csv_rows(document: Json) -> list[Json]:
    """A flat record for each codec, budget and load."""
    return [_csv_row(row, rows) for rows in plots.by_load(document).values() for row in rows]


def _csv_row(row: Json, at_load: list[Json]) -> Json:
    flat = {key: value for key, value in row.items() if not isinstance(value, dict | list)}
    flat["setting"] = setting_of(row)
    for key, interval in row["intervals"].items():
        flat |= with_ends(key, interval)
    if "gains" in row:
        flat["reference"] = row["reference"]["codec"]
        for key, gain in row["gains"].items():
            flat |= {f"{key}_gain": gain["gain"], **with_ends(f"{key}_gain", gain["interval"])}
        has_elements = any("uplink_res" in each for each in at_load)
        flat["reference_uplink_res" if has_elements else "reference_bits"] = plots.reference_size(row, at_load)
    return flat | baseline_record(row)


def _tables(document: Json) -> list[Table]:
    records, baseline = csv_rows(document), plots.baseline_of(document)
    headline = _FTP if document["settings"]["traffic"] == "ftp" else _FULL
    size = _size(document)
    columns = [_CODEC, Column("setting", "Setting"), _LIMIT, size, Column("reference_bits", f"{baseline}'s bits", 0)]
    columns += [Column("reference_uplink_res", f"{baseline}'s", 0)]
    for column in headline.values():
        columns += [column, Column(f"{column.key}_gain", f"Over {baseline}", 1, "gain")]
    loads = [[row for row in records if row.get("load") == load] for load in plots.by_load(document)]
    tables = [Table(_title(document, rows[0]), columns, rows) for rows in loads]
    if _has_curves(document):
        figures = {column.key: name for name, column in headline.items()}
        tables += baseline_tables("Delivered throughput", baseline, [_LOAD, _CODEC, size], figures, records, size)
    if paying := [row for row in records if "uplink_res" in row]:
        title = "A report on the uplink: its means, and percentiles over the UEs of their elements, losses and SINR."
        tables.append(Table(title, [_LOAD, _CODEC, _LIMIT, _BITS, _ELEMENTS, *_UPLINK], paying))
    title = "The same runs in detail. Overhead is the share of a busy slot that control and reference signals take."
    curves = {row["codec"]: [each for each in records if each["codec"] == row["codec"]] for row in records}
    return [*tables, Table(title, [_LOAD, _CODEC, size, *_DETAILS], records), *cost_tables(curves)]


def _size(document: Json) -> Column:
    return _ELEMENTS if plots.has_uplink(document) else _BITS


def _has_curves(document: Json) -> bool:
    rows = next(iter(plots.by_load(document).values()))
    return len(rows) > len({row["codec"] for row in rows})


def _title(document: Json, row: Json) -> str:
    settings = document["settings"]
    place = Path(settings["channels"]).name if settings["channels"] else f"{3 * settings['sites']} cells"
    drops = f"{settings['drops']} drop{'s' * (settings['drops'] > 1)} of {settings['slots']} slots"
    traffic = "full buffers"
    if "load" in row:
        traffic = f"files of 0.5 MB at the load {row['load']:g} ({row['files_per_s']:.3g} a second and cell)"
    if settings.get("loss"):
        traffic += f", {settings['loss']:.0%} of the reports lost"
    return (
        f"Delivered throughput in {place}, {document['bandwidth_mhz']:.3g} MHz, rank {settings['rank']}: {traffic}, "
        f"{drops}.\nIntervals are of {document['confidence']:.0%}, and those of gains are paired."
    )


def _explanations(document: Json) -> list[str]:
    sentences = [
        "Bits are those of a whole report, with its CQI and a memory's base. The Shannon rate is that of the same "
        "slots, and is never delivered.",
        *document.get("meanings", []),
    ]
    if _has_curves(document):
        sentences += unmatched_remark(document.get("baseline", ""), csv_rows(document), _size(document))
    return sentences
