"""A scenario's results as tables and files."""

import sys
from collections.abc import Sequence
from pathlib import Path

from common.types import Json
from emulator import summaries
from emulator.console import figure, note, print_json, print_table
from emulator.scenario.loading import Point
from emulator.scenario.tally import FORMAT_VERSION
from emulator.tables import save_csv, save_json

_MOST_UE_ROWS = 16
_LINK_HEADERS = ("NMSE (dB)", "Aged NMSE", "Feedback (kbit/s)", "Achieved", "Perfect", "Share")


def sweep_document(points: Sequence[Point], results: Sequence[Json]) -> Json:
    values = {key: list(dict.fromkeys(point.settings[key] for point in points)) for key in points[0].settings}
    runs = [{"settings": point.settings, **result} for point, result in zip(points, results, strict=True)]
    return {"format": FORMAT_VERSION, "name": results[0]["name"], "sweep": values, "runs": runs}


def present(document: Json, folder: Path | None, *, as_json: bool) -> None:
    """Show one result or a sweep, and with a `folder` save it."""
    if as_json:
        print_json(document)
    elif "runs" in document:
        _print_sweep(document)
    else:
        _print_result(document)
    sys.stdout.flush()
    if folder:
        note(f"Wrote {_save(document, folder)}, with JSON and CSV beside it.")


def _print_result(result: Json) -> None:
    for sentence in result.get("training", {}).get("notes") or []:
        print(sentence)
    title = f"\n{result['name']}: {len(result['ues'])} UEs, {result['slots']} slots, {result['codec']} feedback"
    summaries.print_scores(result, title)
    if not result["se"]:
        return
    ues = result["ues"] if len(result["ues"]) <= _MOST_UE_ROWS else _extremes(result["ues"])
    rows = [[ue["ue"], *_link_cells(ue)] for ue in ues] + [["all", *_link_cells(result)]]
    print_table(("UE", *_LINK_HEADERS), rows, title=f"Per UE, in bit/s/Hz at {result['snr_db']:g} dB SNR")
    if result["served_per_slot"] < len(result["ues"]):
        print(
            f"The scheduler served {result['served_per_slot']:.1f} UEs a slot; Jain's fairness "
            f"{figure(result['fairness'])}.\n"
        )
    if result["reports_lost"] or result["events"]:
        dropped = f"the BS dropped {result.get('reports_dropped', 0)}"
        print(f"Of {result['reports_sent']} reports, {result['reports_lost']} were lost on the way, and {dropped}.")
        print(*map(_describe_event, result["events"]), "", sep="\n")
    summaries.print_spectral_efficiency(result["se"])


def _print_sweep(sweep: Json) -> None:
    runs = sweep["runs"]
    rows = [[*run["settings"].values(), *_link_cells(run)] for run in runs]
    print_table(
        (*sweep["sweep"], *_LINK_HEADERS), rows, title=f"\n{sweep['name']}: sum spectral efficiency in bit/s/Hz"
    )


def _save(document: Json, folder: Path) -> Path:
    """Write the JSON, CSV and plot of one result or of a sweep, and give the plot's path."""
    from emulator.scenario import plots

    runs = document.get("runs", [document])
    save_json(folder / "results.json", document)
    save_csv(folder / "summary.csv", [run.get("settings", {}) | _scalars(run) for run in runs])
    for name in ("se", "ues", "timeline"):
        save_csv(folder / f"{name}.csv", [run.get("settings", {}) | row for run in runs for row in run[name]])
    if "runs" not in document:
        plots.plot_run(document, folder / "link.png")
        return folder / "link.png"
    for number, run in enumerate(runs, 1):
        plots.plot_run(run, folder / f"link-{number}.png")
    plots.plot_sweep(document, folder / "sweep.png")
    return folder / "sweep.png"


def _scalars(run: Json) -> Json:
    return {key: value for key, value in run.items() if not isinstance(value, list | dict)}


def _extremes(ues: Sequence[Json]) -> list[Json]:
    ranked = sorted(ues, key=lambda ue: ue["achieved"])
    picks = {"worst": ranked[0], "median": ranked[len(ranked) // 2], "best": ranked[-1]}
    return [ue | {"ue": f"{ue['ue']} ({label})"} for label, ue in picks.items()]


def _link_cells(row: Json) -> list[str]:
    figures = row["nmse_db"], row["aged_nmse_db"], row["feedback_bps"] / 1000, row["achieved"], row["perfect"]
    return [*map(figure, figures), summaries.share(row["achieved"], row["perfect"])]


def _describe_event(event: Json) -> str:
    match event["kind"]:
        case "drift" | "recovered" as kind:
            what = f"{kind}, with a median error of {event['recent_db']:.1f} dB against {event['baseline_db']:.1f} dB"
        case "failed":
            what = f"retraining failed: {event['error']}"
        case kind:
            scores = f"{event['candidate_error_db']:.1f} dB against the active one's {event['active_error_db']:.1f} dB"
            what = f"retrained, and {'swapped' if kind == 'swapped' else 'kept the model'}: the new one scored {scores}"
    return f"Slot {event['slot']}: {what}."
