"""The plots of a network study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from common.channel.topology import BORESIGHTS_DEG
from common.core.types import Json
from emulator.output.plotting import COLORS, MARKERS, new_figure

_FULL = {"cell_se": "Delivered by a cell (bit/s/Hz)", "ue_se_p5": "5th percentile UE (bit/s/Hz)"}
_FTP = {"upt_mbps": "Mean UPT (Mbit/s)", "upt_p5_mbps": "5th percentile UPT (Mbit/s)"}


def by_load(document: Json) -> dict[float | None, list[Json]]:
    """The rows of each load. Full buffers have the load None."""
    rows = document["results"]
    return {
        load: [row for row in rows if row.get("load") == load]
        for load in dict.fromkeys(row.get("load") for row in rows)
    }


def draw_throughput(document: Json) -> Figure:
    """Throughput against the bits of a report: a column for each load."""
    loads = by_load(document)
    figure, panels = new_figure(2) if None in loads else new_figure(len(loads), 2)
    for column, (load, rows) in enumerate(loads.items()):
        for panel, (key, label) in zip(
            panels[column :: len(loads)], (_FULL if load is None else _FTP).items(), strict=True
        ):
            _draw_curves(panel, rows, key)
            panel.set(xlabel="Bits of a report, with its CQI", ylabel=label, title=_traffic(load))
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3 * min(len(loads), 2) + (None in loads),
        frameon=False,
    )
    return figure


def draw_distribution(document: Json) -> Figure:
    """The share of UEs or files below each throughput, for each codec at its largest budget."""
    loads = by_load(document)
    figure, panels = new_figure(len(loads))
    for panel, (load, rows) in zip(panels, loads.items(), strict=True):
        for place, row in enumerate({row["codec"]: row for row in rows}.values()):
            if row["ue_mbps"]:
                panel.ecdf(row["ue_mbps"], color=COLORS[place % len(COLORS)], label=_label(row))
        panel.set(
            xlabel="Throughput (Mbit/s)",
            ylabel=f"Share of {'UEs' if load is None else 'files'} below",
            title=_traffic(load),
        )
    if panels[0].lines:
        panels[0].legend(fontsize="small")
    return figure


def draw_map(document: Json) -> Figure:
    """The UEs of the first drop, coloured by their throughput with the first and the last codec."""
    load, rows = next(iter(by_load(document).items()))
    shown, places, sites = [rows[0], rows[-1]][: len(rows)], np.array(document["places"]), np.array(document["sites"])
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
    figure.suptitle(f"{_traffic(load)}: the UEs of one drop, and where the cells point")
    return figure


def _draw_curves(panel: Axes, rows: list[Json], key: str) -> None:
    sizes: list[float] = []
    for place, name in enumerate(dict.fromkeys(row["codec"] for row in rows)):
        points, color = (
            [row for row in rows if row["codec"] == name and row["payload_bits"]],
            COLORS[place % len(COLORS)],
        )
        bits, values = [row["payload_bits"] for row in points], np.array([row[key] for row in points])
        if name == "ideal" and points:
            panel.axhline(values[0], color=color, linestyle="--", label="ideal (unquantized)")
        elif points:
            panel.plot(bits, values, color=color, marker=MARKERS[place % len(MARKERS)], label=name)
            sizes += bits
    panel.set_ylim(0, 1.1 * max(row[key] for row in rows) or 1)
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
    return str(row["codec"]) if row["codec"] == "ideal" else f"{row['codec']}, {row['payload_bits'] or 0:.0f} bits"
