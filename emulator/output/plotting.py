"""The project's plot style, on matplotlib's object API: no pyplot, no GUI backend, no global settings."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

from common.codecs.registry import COMPARED
from common.core.errors import SettingsError
from common.core.types import Json
from common.files import write_atomically

# The Okabe-Ito palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_USUAL_CODECS = *COMPARED, "ideal"
# From Paul Tol's muted palette.
_MORE_COLORS = ("#882255", "#999933", "#332288", "#44AA99", "#AA4499", "#117733", "#CC6677", "#DDCC77")

_PANEL_INCHES = (4.8, 3.6)
_DOTS_PER_INCH = 120
# Without a date, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


class _NotebookFigure(Figure):
    """A notebook shows a plain figure only after pyplot has been used."""

    def _repr_png_(self) -> bytes:
        _keep_text_literal(self)
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def new_figure(columns: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    width, height = _PANEL_INCHES
    size = width * columns + 0.8, height * rows + 0.4
    figure = _NotebookFigure(figsize=size, dpi=_DOTS_PER_INCH, layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(rows * columns)]
    for panel in panels:
        panel.set_prop_cycle(color=COLORS)
        panel.set_axisbelow(True)
        panel.grid(color="#E4E4E4", linewidth=0.7)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def codec_styles(names: Iterable[str]) -> dict[str, Json]:
    """A colour and a marker for each of a study's codecs. The usual ones look the same in every study."""
    names, colors = list(dict.fromkeys(names)), COLORS + _MORE_COLORS
    places = {name: place for place, name in enumerate(_USUAL_CODECS) if name in names}
    free = [*range(len(COLORS), len(colors)), *(place for place in range(len(COLORS)) if place not in places.values())]
    others = [name for name in names if name not in places]
    places |= dict(zip(others, [*free, *range(len(colors), len(colors) + len(others))], strict=False))
    return {
        name: {
            "color": colors[places[name] % len(colors)],
            "marker": MARKERS[(places[name] + places[name] // len(MARKERS)) % len(MARKERS)],
            "markersize": 6,
            "markerfacecolor": "none",  # hollow, because points can coincide
        }
        for name in names
    }


def draw_curve(panel: Axes, points: Sequence[Json], style: Json, *, falling: bool = False) -> None:
    """One codec's `points`, each with its `size`, `value`, `interval` and `budget`. With `falling`, less is better.

    Unless each point has a budget of its own, the line passes over those that one of no more size beats.
    """
    sign = -1 if falling else 1
    points = sorted(points, key=lambda point: (point["size"], -sign * point["value"]))
    sizes, values = (np.array([point[key] for point in points], float) for key in ("size", "value"))
    lows, highs = np.array([point["interval"] or (None, None) for point in points], float).reshape(-1, 2).T
    joins_all = len({point["budget"] for point in points} - {None}) == len(points)
    joined = joins_all | (sign * values == np.maximum.accumulate(sign * values))
    panel.plot(sizes, values, linestyle="none", **style)
    panel.plot(sizes[joined], values[joined], color=style["color"])
    panel.errorbar(sizes, lows, [0 * lows, highs - lows], fmt="none", color=style["color"], elinewidth=1.2, capsize=2.5)


def save_plot(figure: Figure, path: Path) -> None:
    """As PNG to look at, and as PDF for a paper. `path` has no suffix."""
    for suffix in ".png", ".pdf":
        save_figure(figure, path.with_suffix(suffix))


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write the whole file or none of it, in the format that its suffix names."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise SettingsError(f"cannot tell the picture format of {path}: end its name in .png, .pdf or .svg")
    _keep_text_literal(figure)
    # Publishers refuse the Type 3 fonts that Matplotlib would embed.
    with write_atomically(path) as file, rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=kind, metadata=_METADATA[kind])


class _PlainLogFormatter(LogFormatter):
    """Labels the same ticks as its base, whose single digit can make neighbours read alike."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _keep_text_literal(figure: Figure) -> None:
    """A label can be a user's name for something, and a `$` in it must not start a formula."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            # A log axis writes its own ticks as formulas, which would now show as source.
            if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                axis.set_major_formatter("{x:g}")
            if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
                axis.set_minor_formatter(_PlainLogFormatter())
            # Ticks are made on demand: make them now, so that the search below finds them.
            axis.get_ticklabels(which="both")
    for text in figure.findobj(Text):
        text.set_parse_math(False)
