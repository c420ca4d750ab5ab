"""Figures 2 to 7, drawn from the results alone. A line is the median over training draws, a band their range."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from common.core.types import Json
from emulator.output.plotting import COLORS, MARKERS, new_figure, save_figure
from emulator.paper.records import METHODS, TRAININGS, Summary, medians, networks_run, select, summarize, sweep

_COMPARED = ("ltsa", "default", "pca")
_STYLE_INDEX = {"ltsa": 0, "pca": 1, "default": 2, "random": 3, "clnet": 3, "nr-csinet": 4, "fista-net": 5}
# Methods often coincide, so they differ in dashes and in hollow markers as well as in colour.
_DASHES = {"ltsa": "-", "pca": "-", "default": "--", "random": "--", "clnet": "-", "nr-csinet": "--", "fista-net": "-."}
_NMSE = "NMSE (dB)"


def draw_figures(results: Json, folder: Path) -> None:
    """Write each figure as PNG and PDF. If networks were run, `trainings` shows their loss curves."""
    for name, draw in (FIGURES | ({TRAININGS: loss_curves} if networks_run(results) else {})).items():
        figure = draw(results)
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{name}.{suffix}")


def training_size(results: Json) -> Figure:
    plan = results["plan"]
    sizes = plan["fig2_samples"]
    figure, panels = new_figure(columns=len(plan["fig2_ratios"]))
    for panel, ratio in zip(panels, plan["fig2_ratios"], strict=True):
        for method in ("ltsa", "random", "pca"):
            _curve(panel, sizes, sweep(results["fig2"], "samples", sizes, method=method, ratio=ratio), method)
        panel.set_xscale("log")
        panel.minorticks_off()
        panel.set_xticks(sizes, map(str, sizes))
        title = f"Ratio {ratio}, k = {plan['fig2_neighbors']}, λ = {plan['fig2_locality']}"
        panel.set(title=title, xlabel="Training samples N", ylabel=_NMSE)
    return _with_legend(figure)


def neighbors(results: Json) -> Figure:
    plan = results["plan"]
    counts = plan["fig3_neighbors"]
    figure, panels = new_figure(columns=len(plan["fig3_antennas"]))
    for panel, antennas in zip(panels, plan["fig3_antennas"], strict=True):
        for method in ("ltsa", "pca"):
            _curve(panel, counts, sweep(results["fig3"], "neighbors", counts, method=method, antennas=antennas), method)
        title = f"{antennas} antennas, ratio {plan['fig3_ratio']}, M = {plan['fig3_landmarks']}"
        panel.set(title=title, xlabel="Neighbours k", ylabel=_NMSE, xticks=counts)
    panels[1].sharey(panels[0])
    panels[0].autoscale()
    return _with_legend(figure)


def convergence(results: Json) -> Figure:
    figure, panels = new_figure(columns=2)
    for panel, pair in zip(panels, ("compression", "reconstruction"), strict=True):
        for draw in results["fig4"]:
            label = f"Training draw {draw['repeat'] + 1}"
            if "refused" in draw:
                panel.plot([], [], label=f"{label} (refused)")
            else:
                panel.plot(draw["loss"][pair], label=label)
        panel.set(title=f"{pair.capitalize()} pair", xlabel="Iteration", ylabel="Objective / N")
    return _with_legend(figure)


def quantization(results: Json) -> Figure:
    bits = results["plan"]["fig5_bits"]
    figure, (panel,) = new_figure()
    for method in (*_COMPARED, *networks_run(results)):
        _curve(panel, bits, sweep(results["fig5"], "bits", bits, method=method), method)
        _level(panel, summarize(results["fig5"], method=method, bits="float"), method)
    panel.plot([], [], ":", color="grey", label="Unquantized")
    panel.set(title=f"Ratio {results['plan']['fig5_ratio']}", xlabel="Bits a value", ylabel=_NMSE, xticks=bits)
    return _with_legend(figure)


def estimation_noise(results: Json) -> Figure:
    plan, records = results["plan"], results["fig6"]
    snr_db = plan["fig6_snr_db"]
    figure, (panel,) = new_figure()
    for method in (*_COMPARED, *networks_run(results)):
        _curve(panel, snr_db, sweep(records, "snr_db", snr_db, method=method), method)
        _level(panel, summarize(records, method=method, bits="float"), method)
    estimate = medians(records, "snr_db", snr_db, "estimate_nmse_db", method="pca")
    panel.plot(snr_db, estimate, color="black", linewidth=1, label="The estimate itself")
    panel.plot([], [], ":", color="grey", label="From clean CSI")
    title = f"Ratio {plan['fig6_ratio']}, λ = {plan['fig6_locality']}"
    panel.set(title=title, xlabel="SNR of the estimate (dB)", ylabel="NMSE against clean CSI (dB)")
    return _with_legend(figure)


def spectral_efficiency(results: Json) -> Figure:
    plan, records = results["plan"], results["fig7"]
    snr_db = plan["fig7_snr_db"]
    figure, panels = new_figure(columns=len(plan["fig7_ues"]))
    for panel, ues in zip(panels, plan["fig7_ues"], strict=True):
        for method in (*_COMPARED, *networks_run(results)):
            _curve(panel, snr_db, sweep(records, "snr_db", snr_db, "achieved", method=method, ues=ues), method)
        perfect = medians(records, "snr_db", snr_db, "perfect", method="pca", ues=ues)
        panel.plot(snr_db, perfect, color="black", linewidth=1, label="Perfect CSI")
        title = f"{ues} UEs, ratio {plan['fig7_ratio']}, {plan['fig7_bits']} bits"
        panel.set(title=title, xlabel="SNR (dB)", ylabel="Sum Shannon rate (bit/s/Hz)", ylim=(0, None))
    return _with_legend(figure)


def loss_curves(results: Json) -> Figure:
    """A panel for each ratio and channel that the networks were trained for."""
    settings = select(results[TRAININGS], method=networks_run(results)[0])
    figure, panels = new_figure(columns=2, rows=math.ceil(len(settings) / 2))
    for panel, setting in zip(panels, settings, strict=False):
        for training in select(results[TRAININGS], ratio=setting["ratio"], sections=setting["sections"]):
            method, curve = training["method"], training["curve"]
            seconds, index = [point["cpu_seconds"] for point in curve], _STYLE_INDEX[method]
            style: Json = {"color": COLORS[index], "marker": MARKERS[index], "markersize": 3, "label": METHODS[method]}
            panel.plot(seconds, [point["validation"] for point in curve], _DASHES[method], **style)
            if kept := select(curve, validation=training["nmse_db"]):
                panel.scatter(kept[0]["cpu_seconds"], training["nmse_db"], 80, "none", edgecolors=COLORS[index])
        panel.scatter([], [], 80, "none", edgecolors="grey", label="The weights that were kept")
        panel.axhline(setting["cut_nmse_db"], color="black", linewidth=1, label="The delay cut's limit")
        title = f"Ratio {setting['ratio']}" + ", the channels of Fig. 7" * ("fig7" in setting["sections"])
        panel.set(title=title, xlabel="CPU time (s)", ylabel="NMSE on validation (dB)", xlim=(0, None))
        # At least 1 dB is shown, so that rounding does not look like learning.
        panel.set_ylim(setting["cut_nmse_db"] - 0.1, max(panel.get_ylim()[1], setting["cut_nmse_db"] + 1))
    for unused in panels[len(settings) :]:
        unused.remove()
    return _with_legend(figure)


def _curve(panel: Axes, x: Sequence[float], points: Sequence[Summary], method: str) -> None:
    index = _STYLE_INDEX[method]
    panel.plot(
        x,
        [point.median for point in points],
        _DASHES[method],
        color=COLORS[index],
        marker=MARKERS[index],
        markerfacecolor="none",
        label=METHODS[method],
    )
    low, high = [point.low for point in points], [point.high for point in points]
    panel.fill_between(x, low, high, color=COLORS[index], alpha=0.15, linewidth=0)
    if refused := sum(point.refused for point in points):
        draws = sum(point.draws for point in points)
        note = f"{METHODS[method]}: refused in {refused} of {draws}"
        panel.text(0.02, 0.97 - 0.06 * len(panel.texts), note, transform=panel.transAxes, va="top", fontsize="small")


def _level(panel: Axes, point: Summary, method: str) -> None:
    if not math.isnan(point.median):
        panel.axhline(point.median, color=COLORS[_STYLE_INDEX[method]], linestyle=":")


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3 * len(figure.axes), frameon=False)
    return figure


FIGURES: dict[str, Callable[[Json], Figure]] = {
    "fig2": training_size,
    "fig3": neighbors,
    "fig4": convergence,
    "fig5": quantization,
    "fig6": estimation_noise,
    "fig7": spectral_efficiency,
}
