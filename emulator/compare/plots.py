"""Plots of a comparison, drawn from its JSON alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from common.core.types import Json
from common.mimo.layers import Rank
from emulator.output.plotting import codec_styles, draw_curve, new_figure
from emulator.output.tables import size_of

_PERFECT: Json = {"color": "#777777", "linestyle": "--", "label": "perfect CSI"}
_LEGEND_ENTRY_INCHES = 2.8
_MOST_COLUMNS = 4


def draw_quality(document: Json) -> Figure:
    """Against bits: NMSE, SGCS and Shannon rate; or for several ranks, a column of the last two for each."""
    ranks = ranks_of(document)
    if len(ranks) > 1:
        figure, axes = new_figure(len(ranks), 2)
        for above, below, rank in zip(axes, axes[len(ranks) :], ranks, strict=False):
            _draw_sgcs(above, document, rank)
            _draw_efficiency(below, document, rank)
        for row in axes[: len(ranks)], axes[len(ranks) :]:
            _share_range(row)
    else:
        figure, axes = new_figure(2 + _has_nmse(document))
        if _has_nmse(document):
            _draw_nmse(axes[0], document)
        _draw_sgcs(axes[-2], document, ranks[0])
        _draw_efficiency(axes[-1], document, ranks[0])
    scored = f"{document['split']['scored']:,} unseen snapshots, {document['confidence']:.0%} intervals"
    _finish(figure, document, scored + conditions_of(document), [Line2D([], [], **_PERFECT)])
    return figure


def draw_details(document: Json) -> Figure:
    """What `draw_quality` leaves out: the weakest UEs at each rank, each layer at the highest, and NMSE."""
    ranks = ranks_of(document)
    top = [each for each in ranks if each["rank"] != "auto"][-1:] or ranks
    layers = max((len(p["sgcs_layers"]) for points, _ in _series(document, top[0]["rank"]) for p in points), default=0)
    drawers = [partial(_draw_edge, rank=rank) for rank in ranks]
    drawers += [partial(_draw_nmse)] if len(ranks) > 1 and _has_nmse(document) else []
    drawers += [partial(_draw_layer, rank=top[0]["rank"], layer=layer) for layer in range(layers) if layers > 1]
    rows = math.ceil(len(drawers) / _MOST_COLUMNS)
    figure, axes = new_figure(math.ceil(len(drawers) / rows), rows)
    for panel, draw in zip(axes, drawers, strict=False):
        draw(panel, document)
    if layers > 1:
        _share_range(axes[len(drawers) - layers : len(drawers)])
    for unused in axes[len(drawers) :]:
        unused.remove()
    _finish(figure, document, "details", [Line2D([], [], **_PERFECT)])
    return figure


def ranks_of(document: Json) -> list[Json]:
    """For each rank, its groups and their figures with perfect CSI. A document without ranks is of rank 1."""
    return list(document.get("ranks") or [document | {"rank": 1}])


def conditions_of(document: Json) -> str:
    """The link's delay, prediction, loss and noise, as the end of a title."""
    given = ", ".join(f"{key} {value}" for key, value in document.get("conditions", {}).items())
    return given and f"; {given}"


def has_uplink(document: Json) -> bool:
    return "uplink_snr_db" in document.get("conditions", {})


def precoder_of(document: Json) -> str:
    return "regularised ZF" if document.get("regularized") else "zero-forcing"


def _has_nmse(document: Json) -> bool:
    return any(point["nmse_db"] for codec in document["codecs"] for point in codec["points"])


def _draw_nmse(panel: Axes, document: Json) -> None:
    _draw_curves(panel, document, ranks_of(document)[0]["rank"], itemgetter("nmse_db"), falling=True)
    panel.set(title="Reconstruction error", ylabel="NMSE (dB)")


def _draw_sgcs(panel: Axes, document: Json, rank: Json) -> None:
    _draw_curves(panel, document, rank["rank"], itemgetter("sgcs"))
    panel.set(title=f"Rank {rank['rank']}: beam directions", ylabel="SGCS" + ", mean over layers" * (rank["rank"] != 1))


def _draw_layer(panel: Axes, document: Json, rank: Rank, layer: int) -> None:
    def sgcs(point: Json) -> Json | None:
        layers = point["sgcs_layers"]
        return _estimate(point, f"sgcs_layer_{layer + 1}", layers[layer]) if layer < len(layers) else None

    _draw_curves(panel, document, rank, sgcs)
    panel.set(title=f"Rank {rank}: layer {layer + 1}", ylabel="SGCS")


def _draw_efficiency(panel: Axes, document: Json, rank: Json) -> None:
    _draw_curves(panel, document, rank["rank"], itemgetter("se"))
    perfect = rank["perfect_se"]
    panel.axhspan(perfect["low"], perfect["high"], color=_PERFECT["color"], alpha=0.12, linewidth=0)
    panel.axhline(perfect["mean"], **_PERFECT)
    title = f"Rank {rank['rank']}: {precoder_of(document)}, {rank['ues']} UEs at {document['snr_db']:g} dB"
    if rank["ues"] > 1 and perfect["mean"] < rank["single_user_se"]:
        title += f"\n(one UE alone would get {rank['single_user_se']:.1f})"
    panel.set(title=title, ylabel="Sum Shannon rate (bit/s/Hz)")


def _draw_edge(panel: Axes, document: Json, rank: Json) -> None:
    _draw_curves(panel, document, rank["rank"], lambda point: _estimate(point, "ue_rate_p5", point["ue_rate_p5"]))
    panel.axhline(rank["perfect_ue_rate_p5"], **_PERFECT)
    panel.set(title=f"Rank {rank['rank']}: the weakest UEs", ylabel="5th percentile (bit/s/Hz)")


def _estimate(point: Json, key: str, value: float) -> Json:
    low, high = point.get("intervals", {}).get(key) or (None, None)
    return {"mean": value, "low": low, "high": high}


def _share_range(panels: Sequence[Axes]) -> None:
    ends = [end for panel in panels for end in panel.get_ylim()]
    for panel in panels:
        panel.set_ylim(min(ends), max(ends))


def draw_cost(document: Json) -> Figure:
    """Times and sizes against bits, at the first rank."""
    rank = ranks_of(document)[0]["rank"]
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
        curves = [([p for p in points if p[key] is not None], style) for points, style in _series(document, rank)]
        for known, style in curves:
            panel.plot([size_of(p) for p in known], [p[key] / unit for p in known], **style)
        if not any(known for known, _ in curves):  # only models that were trained elsewhere
            panel.set(ylabel=label, yticks=[])
            continue
        panel.set(ylabel=label, yscale="log")
        low, high = panel.get_ylim()
        panel.set_ylim(low / 1.5, high * 1.5)
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        panel.yaxis.set_minor_formatter(NullFormatter())
    _finish(figure, document, f"what each codec costs at rank {rank}", [])
    return figure


def _series(document: Json, rank: Rank | None = None) -> Iterator[tuple[list[Json], Json]]:
    """The style of each codec that was scored, and its points at `rank` or at all ranks."""
    styles = codec_styles(codec["name"] for codec in document["codecs"])
    for codec in document["codecs"]:
        if not (points := codec["points"]):
            continue
        seconds = max(point["training_s"] or 0 for point in points)
        trained = f"trained {seconds:,.{int(seconds < 10)}f} s" if codec.get("learns", True) else "no learning"
        trained = "trained elsewhere" if points[0]["training_s"] is None else trained
        style = styles[codec["name"]] | {"label": f"{codec['name']} ({trained})"}
        points = [point for point in points if rank in (None, point.get("rank", 1))]
        yield sorted(points, key=size_of), style


def _draw_curves(
    panel: Axes, document: Json, rank: Rank, measure: Callable[[Json], Json | None], *, falling: bool = False
) -> None:
    """`measure` gives a point's `mean`, `low` and `high`. With `falling`, less is better."""
    for offered, style in _series(document, rank):
        points = [
            {
                "size": size_of(point),
                "budget": point["budget"],
                "value": found["mean"],
                "interval": (found["low"], found["high"]),
            }
            for point in offered
            if (found := measure(point))
        ]
        draw_curve(panel, points, style, falling=falling)


def _finish(figure: Figure, document: Json, subject: str, extra_handles: list[Line2D]) -> None:
    bits = [size_of(point) for points, _ in _series(document) for point in points]
    low, high = max(min(bits), 1) / 1.25, max(*bits, 1) * 1.25
    if high < 4 * low:  # wide enough for two ticks
        low, high = math.sqrt(low * high) / 2, math.sqrt(low * high) * 2
    for panel in figure.axes:
        panel.set_xscale("log", base=2)
        panel.set(xlabel="Uplink resource elements" if has_uplink(document) else "Payload bits", xlim=(low, high))
        panel.xaxis.set_minor_locator(NullLocator())
    rx, subcarriers, tx = document["shape"]
    figure.suptitle(f"{document['name']} ({rx} rx, {subcarriers} subcarriers, {tx} tx): {subject}", wrap=True)
    handles = [Line2D([], [], **style) for _, style in _series(document)] + extra_handles
    columns = min(int(figure.get_figwidth() / _LEGEND_ENTRY_INCHES), _MOST_COLUMNS)
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False, borderpad=0.9)
