"""Plots of a scenario's results, drawn from its JSON alone."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from common.core.types import Json, ceil_div
from emulator.output.plotting import COLORS, MARKERS, new_figure, save_figure
from emulator.scenario.repeats import summarize

_SE = "Sum Shannon rate (bit/s/Hz)"
_STYLES: dict[str, Json] = {
    "perfect": {"color": "#777777", "linestyle": "--", "label": "perfect CSI"},
    "achieved": {"color": COLORS[0], "label": "achieved"},
}
_ENDS = ("mean", "low", "high")
_QUALITIES = {
    "aged_nmse_db": "NMSE when the report is used (dB)",
    "aged_sgcs": "SGCS when the report is used",
    "sgcs": "SGCS at the time that a report describes",
}
_MOST_NAMED = 12
_MOST_POINTS = 150


def plot_run(result: Json, path: Path) -> None:
    """Save `draw_run` as PNG, PDF or SVG."""
    save_figure(draw_run(result), path)


def plot_sweep(sweep: Json, path: Path) -> None:
    """Save `draw_sweep` as PNG, PDF or SVG."""
    save_figure(draw_sweep(sweep), path)


def draw_run(result: Json) -> Figure:
    """Shannon rate over SNR, over the UEs and over time, and the quality of the reports over time."""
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
    per_ue.set(xlabel="UE", ylabel="Shannon rate (bit/s/Hz)", title=f"Per UE, {at_snr}")
    if len(ues) <= _MOST_NAMED:
        per_ue.set_xticks(range(1, len(ues) + 1), [ue["ue"][-14:] for ue in ues], rotation=45 * (len(ues) > 6))
    over_time.set(xlabel="Slot", ylabel=_SE, title=f"Over time, {at_snr}")
    over_time.set_ylim(0, 1.1 * over_time.get_ylim()[1])
    _plot_quality(quality, result)
    return figure


def draw_sweep(sweep: Json) -> Figure:
    """The last key runs along the axis, and the others make the lines. Bars are the intervals over seeds."""
    means = sweep.get("means") or summarize(sweep["runs"])
    figure, panels = new_figure(3 if sweep["sweep"] else 1)
    seeds = f": means of {sweep['repeats']} seeds, {sweep['confidence']:.0%} intervals" if "means" in sweep else ""
    figure.suptitle(sweep["name"] + seeds)
    if sweep["sweep"]:
        _plot_settings(panels, sweep["sweep"], means)
    else:
        curve = means[0]["se"]
        for key, style in _STYLES.items():
            _plot_means(panels[0], [point["snr_db"] for point in curve], curve, key, marker="o", ms=3, **style)
        panels[0].set(xlabel="SNR (dB)", ylabel=_SE, ylim=(0, None))
    panels[0].legend(fontsize="small")
    return figure


def _plot_settings(panels: Sequence[Axes], varied: Json, means: Sequence[Json]) -> None:
    se, quality, cost = panels
    *line_keys, axis_key = varied
    lines = defaultdict(list)
    for each in means:
        parts = [f"{key} = {each['settings'][key]}".removeprefix("variant = ") for key in line_keys]
        lines[", ".join(parts) or "achieved"].append(each)
    numeric = all(type(value) in (int, float) for value in varied[axis_key])
    shown = next((key for key in _QUALITIES if all(each.get(key) for each in means)), "sgcs")
    for number, (label, line) in enumerate(lines.items()):
        if numeric:
            line.sort(key=lambda each: each["settings"][axis_key])
        x = [each["settings"][axis_key] if numeric else str(each["settings"][axis_key]) for each in line]
        style: Json = {"color": COLORS[number % len(COLORS)], "marker": MARKERS[number % len(MARKERS)], "label": label}
        _plot_means(se, x, line, "achieved", **style)
        _plot_means(se, x, line, "perfect", linestyle="--", color=style["color"], alpha=0.5)
        _plot_means(quality, x, line, shown, **style)
        _plot_means(cost, x, line, "feedback_bps", unit=1000, **style)
    if all(type(value) is int for value in varied[axis_key]):
        for panel in panels:
            panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    se.plot([], [], **_STYLES["perfect"])
    se.set(xlabel=axis_key, ylabel=_SE, ylim=(0, 1.1 * se.get_ylim()[1]))
    quality.set(xlabel=axis_key, ylabel=_QUALITIES[shown])
    cost.set(xlabel=axis_key, ylabel="Feedback (kbit/s)", ylim=(0, 1.1 * cost.get_ylim()[1]))


def _plot_means(panel: Axes, x: Sequence[Any], rows: Sequence[Json], key: str, unit: float = 1, **style: Any) -> None:
    mean, low, high = (np.array([(row[key] or {}).get(end) for row in rows], float) / unit for end in _ENDS)
    panel.plot(x, mean, **style)
    if not np.isnan(low).all():
        bars = mean - low, high - mean
        panel.errorbar(x, mean, bars, fmt="none", capsize=3, color=style["color"], alpha=style.get("alpha"))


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
    size = period * ceil_div(len(series), period * _MOST_POINTS)
    known = np.flatnonzero(~np.isnan(series))
    blocks = [known[known // size == number] for number in np.unique(known // size)]
    return [float(block.mean()) for block in blocks], [float(series[block].mean()) for block in blocks]
