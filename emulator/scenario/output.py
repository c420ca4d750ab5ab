"""A scenario's results as tables and files."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from common.core.notices import note
from common.core.types import Json, Progress
from emulator.output import summaries
from emulator.output.console import figure, print_json, print_table
from emulator.output.tables import save_csv, save_json
from emulator.scenario.loading import Point
from emulator.scenario.repeats import CONFIDENCE, FIGURES, summarize
from emulator.scenario.statistics import FORMAT_VERSION
from emulator.sweep import Runner, Task

_MOST_UE_ROWS = 16
_COLUMNS = {
    "nmse_db": "NMSE (dB)",
    "aged_nmse_db": "Aged NMSE",
    "sgcs": "SGCS",
    "aged_sgcs": "Aged SGCS",
    "sgcs_layers": "By layer",
    "served_rank": "Layers",
    "feedback_bps": "Feedback (kbit/s)",
    "achieved": "Achieved",
    "perfect": "Perfect",
    "share": "Share",
    "ue_rate_p5": "5% UE",
    "throughput_mbps": "Throughput (Mbit/s)",
    "bler": "Block errors",
}


def sweep_document(points: Sequence[Point], results: Sequence[Json], repeats: int = 1) -> Json:
    """With `repeats`, each seed of a setting is a point of its own, and `means` sums them up."""
    values = {key: list(dict.fromkeys(point.settings[key] for point in points)) for key in points[0].settings}
    runs = [{"settings": point.settings, **result} for point, result in zip(points, results, strict=True)]
    means = {"repeats": repeats, "confidence": CONFIDENCE, "means": summarize(runs)} if repeats > 1 else {}
    return {"format": FORMAT_VERSION, "name": results[0]["name"], "sweep": values, **means, "runs": runs}


def present(document: Json, folder: Path | None, *, as_json: bool, runner: Runner | None = None) -> None:
    """Show one result or a sweep, and with a `folder` save it. A `runner` shares the drawing out."""
    if as_json:
        print_json(document)
    elif "runs" in document:
        _print_sweep(document)
    else:
        _print_result(document)
    sys.stdout.flush()
    if folder:
        note(f"Wrote {save(document, folder, runner or Runner())}, with JSON and CSV beside it.")


def _print_result(result: Json) -> None:
    for sentence in result.get("training", {}).get("notes") or []:
        print(sentence)
    title = f"\n{result['name']}: {len(result['ues'])} UEs, {result['slots']} slots, {result['codec']} feedback"
    summaries.print_scores(result, title)
    if not result["se"]:
        return
    ues = result["ues"] if len(result["ues"]) <= _MOST_UE_ROWS else _extremes(result["ues"])
    labels = [{"UE": ue["ue"]} for ue in ues] + [{"UE": "all"}]
    _print_links(
        labels,
        [*ues, result | {"ue_rate_p5": None}],
        f"Per UE, with Shannon rates in bit/s/Hz at {result['snr_db']:g} dB SNR",
    )
    if len(result["ues"]) > 1 and result.get("ue_rate_p5") is not None:
        print(f"The 5th percentile of the UEs' Shannon rates is {result['ue_rate_p5']:.2f} bit/s/Hz.\n")
    if "throughput_mbps" in result:
        print(
            f"The BS delivered {result['throughput_mbps']:.1f} Mbit/s, with its scheduler, link adaptation and HARQ. "
            f"The Shannon rate of {result['achieved']:.1f} bit/s/Hz is never delivered.\n"
        )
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
    title = f"\n{sweep['name']}: sum Shannon rate in bit/s/Hz, and the 5th percentile of one UE's"
    if "means" in sweep:
        labels = [each["settings"] | {"Seeds": len(each["seeds"])} for each in sweep["means"]]
        _print_links(labels, sweep["means"], f"{title}, as means over seeds with {sweep['confidence']:.0%} intervals")
    else:
        _print_links([run["settings"] for run in sweep["runs"]], sweep["runs"], title)
    cautions = dict.fromkeys(caution for run in sweep["runs"] for caution in run.get("cautions", []))
    summaries.print_cautions({"cautions": list(cautions)})


def _print_links(labels: Sequence[Json], links: Sequence[Json], title: str) -> None:
    """A row for each UE, run or mean of runs. A column that says nothing in any row is left out."""
    rows = [_link_cells(link) for link in links]
    keys = [key for key in _COLUMNS if any(row[key] for row in rows) or key == "share"]
    if all(len(link.get("sgcs_layers") or []) <= 1 for link in links):
        keys = [key for key in keys if key not in ("sgcs_layers", "served_rank")]
    cells = [[*label.values(), *(row[key] or "n/a" for key in keys)] for label, row in zip(labels, rows, strict=True)]
    print_table([*labels[0], *(_COLUMNS[key] for key in keys)], cells, title=title)


def save(document: Json, folder: Path, runner: Runner) -> Path:
    """Write the JSON, CSV and plots of one result or of a sweep, and give the main plot's path."""
    runs = document.get("runs", [document])
    repeated = "means" in document
    save_json(folder / "results.json", document)
    save_csv(folder / "summary.csv", summary_rows(document))
    labels = [run.get("settings", {}) | ({"seed": run["seed"]} if repeated else {}) for run in runs]
    for name in ("se", "ues", "timeline"):
        rows = [label | row for label, run in zip(labels, runs, strict=True) for row in run[name]]
        save_csv(folder / f"{name}.csv", rows)
    if repeated:
        save_csv(folder / "means.csv", [_mean_row(each) for each in document["means"]])
    main = folder / ("sweep.png" if "runs" in document else "link.png")
    drawings = {main: document}
    if "runs" in document and "unfinished" not in document:
        first_seeds = runs[:: document.get("repeats", 1)]
        drawings |= {folder / f"link-{number}.png": run for number, run in enumerate(first_seeds, 1)}
    tasks = [Task("", _draw, (part, path.absolute())) for path, part in drawings.items()]
    runner.attempt(tasks, here=True)
    for task in tasks:
        runner.require([task])
    return main


def summary_rows(document: Json) -> list[Json]:
    """A flat record for each run."""
    return [run.get("settings", {}) | _scalars(run) for run in document.get("runs", [document])]


def _draw(document: Json, path: Path, progress: Progress) -> None:
    from emulator.scenario import plots

    (plots.plot_sweep if "runs" in document else plots.plot_run)(document, path)


def _mean_row(summary: Json) -> Json:
    ends = {"mean": "", "low": "_low", "high": "_high"}
    figures = {key + suffix: (summary.get(key) or {}).get(end) for key in FIGURES for end, suffix in ends.items()}
    return {**summary["settings"], "seeds": len(summary["seeds"]), **figures}


def _scalars(run: Json) -> Json:
    layers = {f"sgcs_layer_{layer}": sgcs for layer, sgcs in enumerate(run.get("sgcs_layers", []), 1)}
    return {key: value for key, value in run.items() if not isinstance(value, list | dict)} | layers


def _extremes(ues: Sequence[Json]) -> list[Json]:
    ranked = sorted(ues, key=lambda ue: ue["achieved"])
    picks = {"worst": ranked[0], "median": ranked[len(ranked) // 2], "best": ranked[-1]}
    return [ue | {"ue": f"{ue['ue']} ({label})"} for label, ue in picks.items()]


def _link_cells(link: Json) -> dict[str, str | None]:
    """A figure is a number, or an `interval` over seeds."""

    def mean(value: Any) -> Any:
        return value["mean"] if isinstance(value, dict) else value

    def cell(value: Any, digits: int = 2, unit: float = 1) -> str | None:
        if value is None:
            return None
        high = value["high"] if isinstance(value, dict) else None
        spread = "" if high is None else f" ± {(high - mean(value)) / unit:.{digits}f}"
        return f"{mean(value) / unit:.{digits}f}{spread}"

    layers, served = link.get("sgcs_layers") or [], mean(link["served_per_slot"])
    return {
        **{
            key: cell(link.get(key))
            for key in ("nmse_db", "aged_nmse_db", "achieved", "perfect", "ue_rate_p5", "throughput_mbps", "bler")
        },
        "sgcs": cell(link["sgcs"], 3),
        "aged_sgcs": cell(link.get("aged_sgcs"), 3),
        "sgcs_layers": " ".join(f"{sgcs:.3f}" for sgcs in layers),
        "served_rank": cell(mean(link.get("layers_per_slot", served)) / served) if served else None,
        "feedback_bps": cell(link["feedback_bps"], unit=1000),
        "share": summaries.percentage(link.get("share")),
    }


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
