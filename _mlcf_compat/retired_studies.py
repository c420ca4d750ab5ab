"""Release 0.3's schemes of `emulator.network`, on top of `emulator.schemes`, and its ways to save a plot."""

from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from common.cell.uplink import ReportSize
from common.codecs import FeedbackRate, TrainOptions, get_codec
from common.core.errors import SettingsError
from common.core.types import Complex, Json
from common.feedback.model import Model
from common.feedback.parts import Parts
from common.files.csi.formats import named_errors
from emulator.compare import plots
from emulator.network.contenders import Contender, contenders
from emulator.network.drop_checks import best_links, check_path_loss
from emulator.output.plotting import save_figure
from emulator.schemes.names import SchemeName


@dataclass(frozen=True)
class Scheme:
    """What a `Simulation` needs of a `Contender`, with one `similarity` for all of its reports."""

    codec: str
    model: Model
    rate: FeedbackRate
    budget: int | None
    setting: Json
    sgcs: float
    similarity: float
    predicts: bool = False

    smaller, uplink_res, size = (), None, ReportSize(0, 0)
    rungs, rungs_by_model, pays = Contender.rungs, Contender.rungs_by_model, Contender.pays

    @property
    def parts(self) -> Parts:
        return Parts("adaptive" if self.predicts else None)

    def model_for_cells(self) -> Model:
        points = [[rank, bits, float(self.similarity)] for rank in (1, 2, 3, 4) for bits in (1, 2**25)]
        return Model(self.model.encoder_half, self.model.decoder_half, self.model.training | {"similarity": points})


def parse_name(name: str, training: TrainOptions) -> tuple[TrainOptions, bool]:
    parsed = SchemeName.parse(name)
    if "memory" in parsed.changes and not get_codec(parsed.codec).has_memory:
        raise SettingsError(f"{parsed.codec} has no memory: name it without -memory")
    return parsed.options(training, "precoder"), parsed.predicts


def unpack(name: str, prepared: Json, predicts: bool, cqi: str) -> list[Scheme]:
    return [
        Scheme(name, c.model, c.rate, c.budget, c.setting, c.sgcs, fmean(s for *_, s in point["similarity"]), predicts)
        for c, point in zip(contenders(name, prepared, {"cqi": cqi}), prepared["points"], strict=True)
    ]


def check_gains(path: Path, values: Complex) -> list[str]:
    with named_errors(str(path)):
        return check_path_loss(best_links(values).gains)


def plot_quality(document: Json, path: str | Path) -> None:
    save_figure(plots.draw_quality(document), path)


def plot_details(document: Json, path: str | Path) -> None:
    save_figure(plots.draw_details(document), path)


def plot_cost(document: Json, path: str | Path) -> None:
    save_figure(plots.draw_cost(document), path)
