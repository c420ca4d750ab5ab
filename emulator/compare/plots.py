"""Plots of a comparison, drawn from its JSON alone."""

import math
from collections.abc import Iterator
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from common.types import Json
from emulator.plotting import COLORS, MARKERS, new_figure, save_figure

# A built-in codec looks the same in every plot, whichever others it is compared with.
_BUILT_IN = ("mlcf", "pca", "atlas", "atlas-precoder", "etype2")
_PERFECT: Json = {"color": "#777777", "linestyle": "--", "label": "perfect CSI"}
_LEGEND_COLUMNS = 3


def plot_quality(document: Json, path: str | Path) -> None:
    panels = {
        "nmse_db": ("Reconstruction error", "NMSE (dB)"),
        "sgcs": ("Beam direction", "SGCS"),
        "se": (
            f"Zero-forcing, {document['ues']} UEs at {document['snr_db']:g} dB",
            "Sum spectral efficiency (bit/s/Hz)",
        ),
    }
    if not any(point["nmse_db"] for points, _ in _series(document) for point in points):
        del panels["nmse_db"]
    figure, axes = new_figure(len(panels))
    for panel, (key, (title, label)) in zip(axes, panels.items(), strict=True):
        for points, style in _series(document):
            _draw_estimates(panel, [point for point in points if point[key]], key, style)
        panel.set(title=title, ylabel=label)
    perfect = document["perfect_se"]
    axes[-1].axhspan(perfect["low"], perfect["high"], color=_PERFECT["color"], alpha=0.12, linewidth=0)
    axes[-1].axhline(perfect["mean"], **_PERFECT)
    if document["ues"] > 1 and perfect["mean"] < document["single_user_se"]:
        axes[-1].set_title(f"{axes[-1].get_title()}\n(one UE alone would get {document['single_user_se']:.1f})")
    scored = f"{document['split']['scored']:,} unseen snapshots, {document['confidence']:.0%} intervals"
    _finish(figure, document, scored, [Line2D([], [], **_PERFECT)])
    save_figure(figure, path)


def plot_cost(document: Json, path: str | Path) -> None:
    panels = {
        "encode_ms": ("Encoding a report (ms)", 1),
        "encoder_bytes": ("Encoder half (kB)", 1e3),
        "training_s": ("Training a model (s)", 1),
        "decode_ms": ("Decoding a report (ms)", 1),
        "decoder_bytes": ("Decoder half (kB)", 1e3),
        "report_bytes": ("Report on the wire (bytes)", 1),
    }
    figure, axes = new_figure(3, 2)
    for panel, (key, (label, unit)) in zip(axes, panels.items(), strict=True):
        for points, style in _series(document):
            panel.plot([p["payload_bits"] for p in points], [p[key] / unit for p in points], **style)
        panel.set(ylabel=label, yscale="log")
        low, high = panel.get_ylim()
        panel.set_ylim(low / 1.5, high * 1.5)
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        panel.yaxis.set_minor_formatter(NullFormatter())
    _finish(figure, document, "what each codec costs", [])
    save_figure(figure, path)


def _series(document: Json) -> Iterator[tuple[list[Json], Json]]:
    """The points and the style of each codec that was scored."""
    names = list(dict.fromkeys([*_BUILT_IN, *(codec["name"] for codec in document["codecs"])]))
    for codec in document["codecs"]:
        if not (points := codec["points"]):
            continue
        place = names.index(codec["name"])
        seconds = max(point["training_s"] for point in points)
        trained = "no learning" if codec["name"] == "etype2" else f"trained {seconds:,.{int(seconds < 10)}f} s"
        style = {
            "color": COLORS[place % len(COLORS)],
            "marker": MARKERS[(place + place // len(MARKERS)) % len(MARKERS)],
            "markersize": 6,
            # Hollow, because mlcf and pca often coincide.
            "markerfacecolor": "none",
            "label": f"{codec['name']} ({trained})",
        }
        yield sorted(points, key=lambda point: point["payload_bits"]), style


def _draw_estimates(panel: Axes, points: list[Json], key: str, style: Json) -> None:
    bits = [point["payload_bits"] for point in points]
    means = [point[key]["mean"] for point in points]
    lows, highs = ([point[key][end] for point in points] for end in ("low", "high"))
    panel.vlines(bits, lows, highs, color=style["color"], linewidth=1.2)
    panel.plot(bits, means, linestyle="none", **style)
    # Of a codec's own sizes, the line passes over those that a smaller one beats.
    merit = [-mean if key == "nmse_db" else mean for mean in means]
    joined = [at for at, point in enumerate(points) if point["budget"] or merit[at] == max(merit[: at + 1])]
    panel.plot([bits[at] for at in joined], [means[at] for at in joined], color=style["color"])


def _finish(figure: Figure, document: Json, subject: str, extra_handles: list[Line2D]) -> None:
    bits = [point["payload_bits"] for points, _ in _series(document) for point in points]
    low, high = max(min(bits), 1) / 1.25, max(*bits, 1) * 1.25
    if high < 4 * low:  # wide enough for two ticks
        low, high = math.sqrt(low * high) / 2, math.sqrt(low * high) * 2
    for panel in figure.axes:
        panel.set_xscale("log", base=2)
        panel.set(xlabel="Payload bits", xlim=(low, high))
        panel.xaxis.set_minor_locator(NullLocator())
    rx, subcarriers, tx = document["shape"]
    figure.suptitle(f"{document['name']} ({rx} rx, {subcarriers} subcarriers, {tx} tx): {subject}")
    handles = [Line2D([], [], **style) for _, style in _series(document)] + extra_handles
    columns = 2 * _LEGEND_COLUMNS if len(figure.axes) > 2 else _LEGEND_COLUMNS
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, borderpad=0.9)
