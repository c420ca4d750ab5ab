"""The plots of a network study."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from common.channel.topology import BORESIGHTS_DEG
from common.core.types import Json
from emulator.output.plotting import codec_styles, draw_curve, new_figure
from emulator.output.tables import is_unquantized, size_of

_FULL = {"cell_se": "Delivered by a cell (bit/s/Hz)", "ue_se_p5": "5th percentile UE (bit/s/Hz)"}
_FTP = {"upt_mbps": "Mean UPT (Mbit/s)", "upt_p5_mbps": "5th percentile UPT (Mbit/s)"}
_EQUAL_SIZES = 0.1
"""Reports count as equally large if they differ by at most this share."""
_MOST_MAPS = 4


def by_load(document: Json) -> dict[float | None, list[Json]]:
    """The rows of each load. Full buffers have the load None."""
    rows = document["results"]
    return {
        load: [row for row in rows if row.get("load") == load]
        for load in dict.fromkeys(row.get("load") for row in rows)
    }


def baseline_of(document: Json) -> str:
    """The label of the rows that have no gains."""
    return str(next(row["codec"] for row in document["results"] if "reference" not in row))


def reference_size(row: Json, at_load: list[Json]) -> float | None:
    """The size of the baseline's row that `row` has its `gains` over. Release 0.3 stored only its budget."""
    return _size(next(each for each in at_load if row["reference"].items() <= each.items()))


def has_uplink(document: Json) -> bool:
    return bool(document["settings"].get("uplink") == "real")


def draw_throughput(document: Json) -> Figure:
    """Throughput against the bits or the resource elements of a report: a column for each load."""
    loads, unit = by_load(document), "Mean uplink resource elements" if has_uplink(document) else "Bits"
    figure, panels = new_figure(2) if None in loads else new_figure(len(loads), 2)
    for column, (load, rows) in enumerate(loads.items()):
        for panel, (key, label) in zip(
            panels[column :: len(loads)], (_FULL if load is None else _FTP).items(), strict=True
        ):
            _draw_curves(panel, rows, key)
            panel.set(xlabel=f"{unit} of a report, with its CQI", ylabel=label, title=_traffic(load))
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3 * min(len(loads), 2) + (None in loads),
        frameon=False,
    )
    return figure


def draw_distribution(document: Json) -> Figure:
    """The share of UEs or files below each throughput: a column for each load, and a row for each baseline's size."""
    loads = {load: _by_size(rows) for load, rows in by_load(document).items()}
    styles = codec_styles(row["codec"] for row in document["results"])
    figure, panels = new_figure(len(loads), max(map(len, loads.values())))
    for column, (load, groups) in enumerate(loads.items()):
        for panel, group in zip(panels[column :: len(loads)], groups, strict=True):
            for row in filter(lambda each: each["ue_mbps"], group):
                is_equal = _are_equal_in_size(row, group[0])
                label = _label(row) + ("" if is_equal or is_unquantized(row["codec"]) else " (another size)")
                color = styles[row["codec"]]["color"]
                panel.ecdf(row["ue_mbps"], color=color, linestyle="-" if is_equal else ":", label=label)
            panel.set(
                xlabel="Throughput (Mbit/s)",
                ylabel=f"Share of {'UEs' if load is None else 'files'} below",
                title=f"{_traffic(load)}, {_size_in_words(group[0])}",
            )
            if panel.lines:
                panel.legend(fontsize="small")
    return figure


def draw_map(document: Json) -> Figure:
    """The UEs of the first drop, coloured by their throughput with the baseline and with codecs of its size."""
    load, rows = next(iter(by_load(document).items()))
    equals = [[row for row in group if _are_equal_in_size(row, group[0])] for group in _by_size(rows)]
    shown = max(equals, key=len)[:_MOST_MAPS]
    places, sites = np.array(document["places"]), np.array(document["sites"])
    figure, panels = new_figure(len(shown))
    highest = max(np.percentile(row["ue_mbps"][: len(places)], 98) for row in shown)
    facing = 0.16 * np.hypot(*sites[1]) * np.exp(1j * np.radians(BORESIGHTS_DEG))
    for panel, row in zip(panels, shown, strict=True):
        dots = panel.scatter(
            places[:, 0], places[:, 1], c=row["ue_mbps"][: len(places)], s=16, vmin=0, vmax=highest or 1
        )
        for x, y in sites:
            for arm in facing:
                panel.plot([x, x + arm.real], [y, y + arm.imag], color="black", linewidth=1.2)
        panel.set(aspect="equal", xlabel="East (m)", ylabel="North (m)", title=_label(row))
    figure.colorbar(dots, ax=panels, label="Throughput (Mbit/s)")
    figure.suptitle(f"{_traffic(load)}: the UEs of one drop, and where the cells point", wrap=True)
    return figure


def _by_size(rows: list[Json]) -> list[list[Json]]:
    """Each of the baseline's `rows`, followed by each other codec's row that is nearest to it in size."""
    others = dict.fromkeys(row["codec"] for row in rows if "reference" in row)

    def nearest(name: str, to: Json) -> Json:
        return min((row for row in rows if row["codec"] == name), key=lambda row: _size_gap(row, to))

    return [[own, *(nearest(name, own) for name in others)] for own in rows if "reference" not in own]


def _size_gap(row: Json, other: Json) -> float:
    if row.get("most_uplink_res") and other.get("most_uplink_res"):
        return abs(math.log(row["most_uplink_res"] / other["most_uplink_res"]))
    return abs(math.log((_size(row) or 1) / (_size(other) or 1)))


def _are_equal_in_size(row: Json, other: Json) -> bool:
    return _size_gap(row, other) <= math.log(1 + _EQUAL_SIZES)


def _draw_curves(panel: Axes, rows: list[Json], key: str) -> None:
    sizes: list[float] = []
    for name, style in codec_styles(row["codec"] for row in rows).items():
        points = [
            {"size": _size(row), "budget": _limit(row), "value": row[key], "interval": row["intervals"][key]}
            for row in rows
            if row["codec"] == name and _size(row)
        ]
        if is_unquantized(name) and points:
            panel.axhline(points[0]["value"], color=style["color"], linestyle="--", label=f"{name} (unquantized)")
            if points[0]["interval"]:
                panel.axhspan(*points[0]["interval"], color=style["color"], alpha=0.15, linewidth=0)
        elif points:
            draw_curve(panel, points, style | {"label": name})
            sizes += [point["size"] for point in points]
    panel.set_ylim(0, 1.1 * max((row["intervals"][key] or [row[key]])[-1] for row in rows) or 1)
    if sizes:
        panel.set(xscale="log", xlim=(min(sizes) / 1.4, max(sizes) * 1.4))
        steps = (1, 2, 5) if max(sizes) > 10 * min(sizes) else (1, 1.5, 2, 3, 5, 7)
        grid = [round(step * 10**power) for power in range(1, 8) for step in steps]
        ticks = [tick for tick in grid if min(sizes) / 1.4 <= tick <= max(sizes) * 1.4]
        panel.set_xticks(ticks, [str(tick) for tick in ticks])
        panel.xaxis.set_minor_locator(NullLocator())


def _traffic(load: float | None) -> str:
    return "Full buffers" if load is None else f"Files at {load:.0%} load"


def _label(row: Json) -> str:
    return str(row["codec"]) if is_unquantized(row["codec"]) else f"{row['codec']}, {_size_in_words(row)}"


def _size(row: Json) -> float | None:
    """None if no report has arrived."""
    return size_of(row) if row.get("uplink_res") or row["payload_bits"] else None


def _limit(row: Json) -> int | None:
    return row.get("most_uplink_res") or row["budget"] or None


def _size_in_words(row: Json) -> str:
    return f"{_size(row) or 0:.0f} {'elements' if row.get('uplink_res') else 'bits'}"
