"""Plots of a scenario's results, drawn from its JSON alone."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from common.types import Json
from emulator.plotting import COLORS, MARKERS, new_figure, save_figure

_SE = "Sum spectral efficiency (bit/s/Hz)"
_STYLES: dict[str, Json] = {
    "perfect": {"color": "#777777", "linestyle": "--", "label": "perfect CSI"},
    "achieved": {"color": COLORS[0], "label": "achieved"},
}
_MOST_NAMED = 12
_MOST_POINTS = 150


def plot_run(result: Json, path: Path) -> None:
    figure, (over_snr, per_ue, over_time, quality) = new_figure(2, 2)
    varied = "".join(f", {key} = {value}" for key, value in result.get("settings", {}).items())
    figure.suptitle(
        f"{result['name']}{varied}: {result['codec']}, {result['feedback_bps'] / 1000:,.0f} kbit/s of feedback"
    )
    at_snr = f"at {result['snr_db']:g} dB SNR"
    ues, timeline = result["ues"], result["timeline"]
    for side, (key, style) in zip((-0.2, 0.2), _STYLES.items(), strict=True):
        over_snr.plot([p["snr_db"] for p in result["se"]], [p[key] for p in result["se"]], marker="o", ms=3, **style)
        per_ue.bar(np.arange(1, len(ues) + 1) + side, [ue[key] for ue in ues], 0.4, color=style["color"])
        over_time.plot(*_smoothed([point[key] for point in timeline], result["period"]), **style)
    over_snr.set(xlabel="SNR (dB)", ylabel=_SE, title="Over SNR", ylim=(0, None))
    over_snr.legend()
    per_ue.set(xlabel="UE", ylabel="Spectral efficiency (bit/s/Hz)", title=f"Per UE, {at_snr}")
    if len(ues) <= _MOST_NAMED:
        per_ue.set_xticks(range(1, len(ues) + 1), [ue["ue"][-14:] for ue in ues], rotation=45 * (len(ues) > 6))
    over_time.set(xlabel="Slot", ylabel=_SE, title=f"Over time, {at_snr}")
    over_time.set_ylim(0, 1.1 * over_time.get_ylim()[1])
    _plot_quality(quality, result)
    save_figure(figure, path)


def plot_sweep(sweep: Json, path: Path) -> None:
    """The last key runs along the axis, and the others make the lines."""
    *line_keys, axis_key = sweep["sweep"]
    lines = defaultdict(list)
    for run in sweep["runs"]:
        lines[", ".join(f"{key} = {run['settings'][key]}" for key in line_keys) or "achieved"].append(run)
    numeric = all(type(value) in (int, float) for value in sweep["sweep"][axis_key])
    figure, (se, aged, cost) = new_figure(3)
    figure.suptitle(sweep["name"])
    for number, (label, runs) in enumerate(lines.items()):
        x = [run["settings"][axis_key] if numeric else str(run["settings"][axis_key]) for run in runs]
        style: Json = {"color": COLORS[number % len(COLORS)], "marker": MARKERS[number % len(MARKERS)], "label": label}
        se.plot(x, [run["achieved"] for run in runs], **style)
        se.plot(x, [run["perfect"] for run in runs], "--", color=style["color"], alpha=0.5)
        aged.plot(x, np.array([run["aged_nmse_db"] for run in runs], float), **style)
        cost.plot(x, [run["feedback_bps"] / 1000 for run in runs], **style)
    se.plot([], [], **_STYLES["perfect"])
    se.set(xlabel=axis_key, ylabel=_SE, ylim=(0, 1.1 * se.get_ylim()[1]))
    aged.set(xlabel=axis_key, ylabel="NMSE when the report is used (dB)")
    cost.set(xlabel=axis_key, ylabel="Feedback (kbit/s)", ylim=(0, 1.1 * cost.get_ylim()[1]))
    se.legend(fontsize="small")
    save_figure(figure, path)


def _plot_quality(panel: Axes, result: Json) -> None:
    if result["nmse_db"] is None:
        slots, values = _smoothed([point["sgcs"] for point in result["timeline"]], result["period"])
        panel.set_ylabel("SGCS")
    else:
        slots, ratios = _smoothed(
            10 ** (np.array([point["nmse_db"] for point in result["timeline"]], float) / 10), result["period"]
        )
        values = (10 * np.log10(ratios)).tolist()
        panel.set_ylabel("NMSE (dB)")
    panel.plot(slots, values, color=COLORS[0])
    panel.set(xlabel="Slot", title="Reports as they arrive")
    marks = [(slot, "change") for slot in result["change_slots"]] + [(e["slot"], e["kind"]) for e in result["events"]]
    colors = {label: COLORS[1 + place] for place, label in enumerate(dict.fromkeys(label for _, label in marks))}
    for label, color in colors.items():
        slots = [slot for slot, kind in marks if kind == label]
        panel.vlines(slots, 0, 1, transform=panel.get_xaxis_transform(), color=color, linestyle=":", label=label)
    if marks:
        panel.legend(fontsize="small")


def _smoothed(values: ArrayLike, period: int) -> tuple[list[float], list[float]]:
    """Slots and means over blocks of whole report periods, few enough to read. Slots without a value are left out."""
    series = np.array(values, float)
    size = period * -(-len(series) // (period * _MOST_POINTS))
    known = np.flatnonzero(~np.isnan(series))
    blocks = [known[known // size == number] for number in np.unique(known // size)]
    return [float(block.mean()) for block in blocks], [float(series[block].mean()) for block in blocks]
