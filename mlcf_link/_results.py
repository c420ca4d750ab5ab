"""Results: the commands' JSON documents, with their keys as attributes, their tables and their plots."""

import copy
import io
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

from common.core.types import Json
from emulator.output import summaries
from mlcf_link._csi import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Mapping[str, Any]):
    """A key reads as `result.sgcs` or as `result["sgcs"]`. The repr is what the command would print."""

    def __init__(self, document: Json) -> None:
        self._document = document

    def to_dict(self) -> Json:
        """The document that the command prints with `--json`."""
        return copy.deepcopy(self._document)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """A Matplotlib figure, which a notebook shows. A `path` that ends in .png, .pdf or .svg also saves it."""
        from emulator.output.plotting import save_figure

        figure = self._draw()
        if path:
            save_figure(figure, str(path))
        return figure

    def __getitem__(self, key: str) -> Any:
        return self._document[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._document)

    def __len__(self) -> int:
        return len(self._document)

    def __getattr__(self, name: str) -> Any:
        document = vars(self).get("_document", {})
        if name not in document:
            raise AttributeError(f"this {type(self).__name__} has no {name!r}: it has {', '.join(document)}")
        return document[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        with redirect_stdout(io.StringIO()) as text:
            self._print()
        return text.getvalue().strip("\n")

    @abstractmethod
    def _print(self) -> None: ...

    @abstractmethod
    def _draw(self) -> "Figure": ...


class Evaluation(Result):
    """A model's mean scores. `nmse_db` is None if the model conveys directions only."""

    nmse_db: float | None
    rho: float | None
    sgcs: float
    sgcs_layers: list[float]
    payload_bits: float
    report_bytes: float
    snapshots: int

    def _print(self) -> None:
        summaries.print_scores(self._document, f"{self.codec} model {self.model}, {self.snapshots} snapshots")

    def _draw(self) -> "Figure":
        from emulator.output.plotting import new_figure

        figure, (panel,) = new_figure()
        bars = panel.bar([str(layer + 1) for layer in range(len(self.sgcs_layers))], self.sgcs_layers, width=0.6)
        panel.bar_label(bars, fmt="%.3f")
        error = "" if self.nmse_db is None else f", NMSE {self.nmse_db:.1f} dB"
        size = f"{self.uplink_res:.0f} elements" if "arrived" in self else f"{self.payload_bits:.0f} bits"
        title = f"{self.codec} at {size}{error}"
        panel.set(title=title, xlabel="Layer", ylabel="SGCS", xlim=(-1, len(bars)), ylim=(0, 1.08))
        return figure


class Comparison(Result):
    """Codecs at equal bits. `codecs` holds each one's `points`."""

    codecs: list[Json]
    ranks: list[Json]
    notes: list[str]

    @property
    def rows(self) -> list[Json]:
        """A flat record for each codec, setting and rank, as `pandas.DataFrame` takes them."""
        from emulator.compare import report

        return report.csv_rows(self._document)

    def to_latex(self) -> str:
        """The printed tables for a paper. They need the LaTeX packages booktabs and graphicx."""
        from emulator.compare import report

        return report.latex(self._document)

    def _print(self) -> None:
        from emulator.compare import report

        report.present(self._document, None, as_json=False)

    def _draw(self) -> "Figure":
        from emulator.compare.plots import draw_quality

        return draw_quality(self._document)


class Generalization(Result):
    """Models in and outside the environments that they learned. `results` has a row for each model and environment."""

    results: list[Json]

    @property
    def rows(self) -> list[Json]:
        """The same rows as flat records, as `pandas.DataFrame` takes them."""
        from emulator.generalization import report

        return report.csv_rows(self._document)

    def to_latex(self) -> str:
        """The printed table for a paper. It needs the LaTeX packages booktabs and graphicx."""
        from emulator.generalization import report

        return report.latex(self._document)

    def _print(self) -> None:
        from emulator.generalization import report

        report.present(self._document, None, as_json=False)

    def _draw(self) -> "Figure":
        from emulator.generalization import report

        return report.draw(self._document)


class NetworkResult(Result):
    """Delivered throughput. `results` has a row for each codec, budget and load."""

    results: list[Json]

    @property
    def rows(self) -> list[Json]:
        """The same rows as flat records, as `pandas.DataFrame` takes them."""
        from emulator.network import report

        return report.csv_rows(self._document)

    def to_latex(self) -> str:
        """The printed tables for a paper. They need the LaTeX packages booktabs and graphicx."""
        from emulator.network import report

        return report.latex(self._document)

    def _print(self) -> None:
        from emulator.network import report

        report.present(self._document, None, as_json=False)

    def _draw(self) -> "Figure":
        from emulator.network.plots import draw_throughput

        return draw_throughput(self._document)


class ScenarioResult(Result):
    """One run, with `achieved` and `perfect` in bit/s/Hz; or a sweep, with such a result for each of its `runs`."""

    achieved: float
    perfect: float

    @property
    def runs(self) -> "list[ScenarioResult]":
        return [ScenarioResult(run) for run in self.get("runs", [self._document])]

    @property
    def rows(self) -> list[Json]:
        """A flat record for each run, as `pandas.DataFrame` takes them."""
        from emulator.scenario import output

        return output.summary_rows(self._document)

    def _print(self) -> None:
        from emulator.scenario import output

        output.present(self._document, None, as_json=False)

    def _draw(self) -> "Figure":
        from emulator.scenario import plots

        return (plots.draw_sweep if "runs" in self else plots.draw_run)(self._document)
