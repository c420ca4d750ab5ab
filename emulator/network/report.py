"""A network study's document as tables and files."""

from pathlib import Path

from common.core.notices import note
from common.core.types import Json
from emulator.network import plots
from emulator.output.console import figure, print_json, print_remarks, print_table
from emulator.output.plotting import save_figure
from emulator.output.tables import save_csv, save_json


def present(document: Json, folder: Path | None, *, as_json: bool) -> None:
    """Show a study, and with a `folder` save it."""
    if as_json:
        print_json(document)
    else:
        print_remarks([*drop["description"], ""] if (drop := document.get("drop")) else [], as_json=False)
        for load, rows in plots.by_load(document).items():
            _print_rows(document, load, rows)
        print(
            "Bits are those of a whole report, with its CQI and a memory's base. The Shannon rate is that of the same "
            f"slots, and is never delivered.\nGains are paired, with {document['confidence']:.0%} intervals. "
            "Overhead is the share of a busy slot that control and reference signals take."
        )
        print_remarks(document.get("meanings", []), as_json=False)
    print_remarks([*document["notes"], *document["cautions"]], as_json=as_json)
    if folder:
        save(document, folder)
        note(f"Wrote {folder / 'network.png'}, with more plots, JSON and CSV beside it.")


def save(document: Json, folder: Path) -> None:
    save_json(folder / "network.json", document)
    save_csv(folder / "network.csv", csv_rows(document))
    save_figure(plots.draw_throughput(document), folder / "network.png")
    save_figure(plots.draw_distribution(document), folder / "ues.png")
    if document["places"]:
        save_figure(plots.draw_map(document), folder / "map.png")
    else:
        (folder / "map.png").unlink(missing_ok=True)  # an earlier run's would pass for this one's


def csv_rows(document: Json) -> list[Json]:
    """A flat record for each codec, budget and load."""
    return [_csv_row(row) for row in document["results"]]


def _csv_row(row: Json) -> Json:
    flat = {key: value for key, value in row.items() if not isinstance(value, dict | list)} | {"setting": _setting(row)}
    for key, interval in row["intervals"].items():
        flat[f"{key}_low"], flat[f"{key}_high"] = interval or (None, None)
    if "gains" in row:
        flat["reference"] = row["reference"]["codec"]
    for key, gain in row.get("gains", {}).items():
        flat[f"{key}_gain"] = gain["gain"]
        flat[f"{key}_gain_low"], flat[f"{key}_gain_high"] = gain["interval"] or (None, None)
    return flat


def _print_rows(document: Json, load: float | None, rows: list[Json]) -> None:
    settings = document["settings"]
    place = Path(settings["channels"]).name if settings["channels"] else f"{3 * settings['sites']} cells"
    drops = f"{settings['drops']} drop{'s' * (settings['drops'] > 1)} of {settings['slots']} slots"
    if load is None:
        traffic, main = "full buffers", {"cell_se": "Cell (bit/s/Hz)", "ue_se_p5": "5% UE"}
    else:
        traffic = f"files of 0.5 MB at the load {load:g} ({rows[0]['files_per_s']:.3g} a second and cell)"
        main = {"upt_mbps": "UPT (Mbit/s)", "upt_p5_mbps": "5% UPT"}
    if settings.get("loss"):
        traffic += f", {settings['loss']:.0%} of the reports lost"
    reference = next((f"Over {row['reference']['codec']}" for row in rows if "gains" in row), None)
    headers, table = ["Codec", "Setting", "Bits", "SGCS"], []
    for title in main.values():
        headers += [title, reference] if reference else [title]
    for row in rows:
        cells = [row["codec"], _setting(row), figure(row["payload_bits"], 0), figure(row["sgcs"], 3)]
        for key in main:
            value = figure(row[key], 3 if key == "ue_se_p5" else 2 if key == "cell_se" else 1)
            cells += [value, _gain(row.get("gains", {}).get(key))] if reference else [value]
        last = (
            figure(row["shannon_se"], 1)
            if load is None
            else _percent(row["utilization"]) + " overloaded" * row["overloaded"]
        )
        table.append([*cells, last, figure(row["layers"], 1), _percent(row["bler"]), _percent(row["overhead"])])
    print_table(
        [*headers, "Shannon rate" if load is None else "Busy", "Layers", "Errors", "Overhead"],
        table,
        title=f"Delivered throughput in {place}, {document['bandwidth_mhz']:.3g} MHz, rank {settings['rank']}: "
        f"{traffic}, {drops}",
    )


def _setting(row: Json) -> str:
    setting = row["setting"] or ({"budget": row["budget"]} if row["budget"] else {})
    return ", ".join(f"{key} {value}" for key, value in setting.items())


def _gain(gain: Json | None) -> str:
    if gain is None:
        return ""
    spread = f" ± {100 * max(abs(end - gain['gain']) for end in gain['interval']):.1f}" if gain["interval"] else ""
    return f"{gain['gain']:+.1%}{spread}"


def _percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.0%}"
