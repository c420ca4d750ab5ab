"""Training a model, and coding and scoring CSI with it."""

import os
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

import numpy as np

import common
from common import FeedbackRate, Model, Report, TrainOptions
from common.cautions.figures import ABSENT_LAYERS, ONE_ANTENNA, has_direction
from common.codecs.options import DEFAULT_CODEC, BitsAValue, Objective, Target
from common.core.errors import DataError, ReportError, SettingsError
from common.core.messages import setting
from common.core.notices import warn
from common.core.types import Complex, Json, Snapshots, chunks
from common.evaluation.series import Conditions, decode_all, encode_all, leading_axes
from common.feedback.wire import read_reports
from common.files import CsiFile, write_atomically
from common.mimo import metrics
from common.mimo.layers import (
    Directions,
    Rank,
    are_directions,
    exported_directions,
    made_up_from,
    require_rank,
)
from common.prediction import Method
from common.training.learning import scoring_cautions
from mlcf_link._calls import passed_on, public, shown
from mlcf_link._csi import CsiLike, FilePath, opened
from mlcf_link._results import Evaluation

Bits = BitsAValue | None


@dataclass(frozen=True)
class Reports(Sequence[Report]):
    """One report for each snapshot. `shape` is that of the CSI, which `decode` gives back."""

    reports: tuple[Report, ...]
    shape: tuple[int, ...]

    @overload
    def __getitem__(self, index: int) -> Report: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Report]: ...
    def __getitem__(self, index: int | slice) -> Report | Sequence[Report]:
        return self.reports[index]

    def __len__(self) -> int:
        return len(self.reports)

    def __repr__(self) -> str:
        first, size = self[0], np.mean([len(report.payload) for report in self])
        return f"Reports({len(self)} of model {first.model} at {first.rate}, with {size:.1f} bytes of payload each)"

    def save(self, path: FilePath) -> None:
        """Write the file that `mlcf encode` would."""
        with write_atomically(path) as file:
            file.writelines(report.to_bytes() for report in self)


@public
def train(
    csi: CsiLike,
    *,
    codec: str = DEFAULT_CODEC,
    target: Target = "channel",
    subband_rows: int = metrics.SUBBAND_ROWS,
    memory: bool = False,
    seed: int = 0,
    tracks: CsiLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Model:
    """Learn a model from `csi`, whose last tenth is kept for validation.

    Args:
        csi: An array [snapshot, rx, subcarrier, tx], a `Csi` or a path. Three axes have no rx, and five are
            [track, time, rx, subcarrier, tx].
        codec: Its name, such as "mlcf", "pca", "atlas", "etype2", "type1" or "dft".
        target: "channel" conveys the whole channel, and "precoder" only the directions of its layers.
        subband_rows: The subcarriers that share one direction, for the precoder target and for SGCS.
        memory: Let reports build on earlier ones, if the codec can.
        seed: Makes the training repeatable.
        tracks: Time series [track, time, rx, subcarrier, tx] for a codec with memory to learn from.
        progress: Show a progress bar.
        **options: The codec's own, such as `ratio="1/8"` or `ports="8x2"`. `mlcf train --help` lists them.

    Returns:
        The model. Its `training` holds the validation figures, and those of cheap rivals at equal bits.
    """
    chosen = TrainOptions(codec=codec, target=target, subband_rows=subband_rows, memory=memory, seed=seed, **options)
    with opened(csi) as data, nullcontext() if tracks is None else opened(tracks) as series, shown(progress) as steps:
        model = common.train(data, chosen, progress=steps, tracks=series)
    _warn_of([*model.training["warnings"], *model.training["cautions"]], data)
    return model


@public
def load_model(path: FilePath) -> Model:
    """Read a model file of this or any earlier release. Loading runs no code from the file.

    Args:
        path: A file that `mlcf train` or `save_model` wrote.
    """
    return common.load_model(Path(path))


@public
def save_model(model: Model, path: FilePath) -> None:
    """Write a model file, whole or not at all, for the command, a scenario or the base station.

    Args:
        model: From `train`, `wrap` or `load_model`. Wrapped PyTorch modules are stored as ONNX, under another id.
        path: The file to write. One that exists is replaced.
    """
    common.save_model(checked_model(model), Path(path))


@public
def encode(
    model: Model,
    csi: CsiLike,
    *,
    bits: Bits = None,
    budget: int | None = None,
    rank: Rank = 1,
    objective: Objective = "sgcs",
    predict: int = 0,
    predictor: Method = "adaptive",
    estimation_snr: float | None = None,
    random_phase: bool = False,
    uplink_snr: float | None = None,
    seed: int = 0,
    **more: Any,
) -> Reports:
    """The UE's report of each snapshot.

    Args:
        model: From `train`, `wrap` or `load_model`.
        csi: An array [snapshot, rx, subcarrier, tx], a `Csi` or a path. Three axes have no rx, and five are
            [track, time, rx, subcarrier, tx].
        bits: Bits a value, 1 to 16, "float" or "analog", for codecs that take them. By default the codec's own size.
        budget: The most bits in a payload, for all its layers, in place of `bits`.
        rank: The layers to report, 1 to 4, or "auto" to choose them from each channel.
        objective: With "throughput", the UE reports the directions that it would receive best among other UEs.
        predict: For tracks, a report describes the channel this many time steps after its estimate.
        predictor: "adaptive", "ar" for a plain autoregression, or "hold".
        estimation_snr: The UE's estimates get white noise at this SNR, in dB.
        random_phase: Every snapshot gets a random common phase.
        uplink_snr: Analog reports get an uplink's noise at this SNR, in dB. Without it they cannot be decoded.
        seed: Of the noise, the phases and any losses.
        **more: `estimation_snr_db`, the spelling of scenario files.

    Returns:
        The reports, each with the `payload` that holds every bit that depends on the channel.
    """
    conditions = passed_on(locals(), "model", "csi", "bits", "budget", "rank", "objective")
    if unused := conditions.keys() & {"delay", "loss", "last"}:
        raise SettingsError(f"{min(unused)} concerns the link after the encoder: give it to evaluate")
    rate = checked_model(model).resolve_rate(FeedbackRate(bits, budget, rank, objective=objective))
    with opened(csi) as data:
        reports = tuple(encode_all(model, data, rate, conditions_from(conditions)))
    return Reports(reports, _stored_shape(reports) if isinstance(csi, str | os.PathLike) else np.shape(csi))


@public
def decode(model: Model, reports: Iterable[Report] | Report | FilePath, *, layers: int | None = None) -> Complex:
    """What the BS reconstructs from reports.

    Args:
        model: The model that made the reports.
        reports: What `encode` gave, some of its reports, or the path of a report file.
        layers: Give the directions of this many layers, and not channels. That is all that a model with the
            precoder target conveys: the channels made from them have unit gain and arbitrary phases.

    Returns:
        Channels in the shape and at the scale of the CSI that was encoded, or with `layers` the unit rows
            [snapshot, layer, subband, tx].
    """
    if layers is not None and (type(layers) is not int or layers < 1):
        raise SettingsError(f"layers must be a whole number, 1 or more; got {layers!r}")
    listed = _listed(reports)
    shape = reports.shape if isinstance(reports, Reports) else _stored_shape(listed)
    decoded = decode_all(checked_model(model), listed)
    if layers:
        rows = np.array([known.directions(layers).rows for known in decoded])
        return rows.reshape(*leading_axes(listed), *rows.shape[1:])
    return np.array([known.channel for known in decoded]).reshape(shape)


@public
def evaluate(
    model: Model,
    csi: CsiLike,
    *,
    bits: Bits = None,
    budget: int | None = None,
    rank: Rank = 1,
    objective: Objective = "sgcs",
    delay: int | None = None,
    loss: float = 0,
    last: int | None = None,
    predict: int = 0,
    predictor: Method = "adaptive",
    estimation_snr: float | None = None,
    random_phase: bool = False,
    uplink_snr: float | None = None,
    uplink_res: int | None = None,
    seed: int = 0,
    progress: bool = False,
    **more: Any,
) -> Evaluation:
    """Encode `csi` as `encode` does, decode the bytes, and score the result against `csi`.

    Args:
        model: From `train`, `wrap` or `load_model`.
        csi: An array [snapshot, rx, subcarrier, tx], a `Csi` or a path. Three axes have no rx, and five are
            [track, time, rx, subcarrier, tx]. The model must not have been trained on it.
        bits: Bits a value, 1 to 16, "float" or "analog", for codecs that take them. By default the codec's own size.
        budget: The most bits in a payload, for all its layers, in place of `bits`.
        rank: The layers to report, 1 to 4, or "auto" to choose them from each channel.
        objective: With "throughput", the UE reports the directions that it would receive best among other UEs.
        delay: For tracks, the time steps from an estimate to the use of its report. The default is `predict`.
        loss: For tracks, the probability that a report is lost.
        last: Score only this many times, at the end of each track.
        predict: For tracks, a report describes the channel this many time steps after its estimate.
        predictor: "adaptive", "ar" for a plain autoregression, or "hold".
        estimation_snr: The UE's estimates get white noise at this SNR, in dB.
        random_phase: Every snapshot gets a random common phase.
        uplink_snr: Reports cross a flat uplink with this SNR for each symbol, in dB. Analog reports need it.
        uplink_res: The most resource elements that a report may take there. A budget is cut to what they carry.
        seed: Of the noise, the phases and any losses.
        progress: Show a progress bar.
        **more: `estimation_snr_db`, the spelling of scenario files.

    Returns:
        The means over the snapshots: `nmse_db` in dB, `rho` and `sgcs` from 0 to 1, and `payload_bits` of a report.
            An uplink adds the `uplink_res` that a report takes, and the `report_loss`.
    """
    link = conditions_from(passed_on(locals(), "model", "csi", "bits", "budget", "rank", "objective", "progress"))
    checked_model(model).resolve_rate(rate := FeedbackRate(bits, budget, rank, objective=objective))
    with opened(csi) as data, shown(progress) as steps:
        found = scoring_cautions(model.training, data)
        _warn_of(found["cautions"], data)
        scores = common.evaluate(model, data, rate, progress=steps, conditions=link)
    for sentence in scores.get("cautions", []):
        warn(sentence)
        found["cautions"].append(sentence)
    return Evaluation({"model": model.id, "codec": model.spec.codec, **scores, **found})


@public
def nmse_db(true: CsiLike, estimate: CsiLike) -> float:
    """The normalised mean squared error in dB. Sending nothing scores 0 dB.

        NMSE = 10 log10 of the mean over snapshots of ‖H - Ĥ‖² / ‖H‖²

    Args:
        true: The channels H [snapshot, rx, subcarrier, tx]. None may be all zero.
        estimate: The channels Ĥ, of the same shape and scale.
    """
    with opened(true) as first, opened(estimate) as second:
        return metrics.nmse_db(*_checked_pair(first[:], second[:]))


@public
def sgcs(true: CsiLike, estimate: CsiLike, *, rank: int = 1, subband_rows: int = metrics.SUBBAND_ROWS) -> float:
    """The squared generalised cosine similarity, from 0 to 1. With one tx antenna it is NaN.

        SGCS = the mean over snapshots, layers and subbands of |vᴴ v̂|²

    v and v̂ are a layer's eigenvectors of HᴴH and ĤᴴĤ over a subband. Layers that H lacks are left out.

    Args:
        true: The channels H [snapshot, rx, subcarrier, tx], or their directions: unit rows
            [snapshot, layer, subband, tx], which are taken as they are.
        estimate: The channels Ĥ or their directions, such as either result of `decode`.
        rank: How many of the strongest layers count.
        subband_rows: The subcarriers in a subband of a channel.
    """
    layers, rows = FeedbackRate(rank=rank).layers, TrainOptions(subband_rows=subband_rows).subband_rows
    with opened(true) as first, opened(estimate) as second:
        pair = first[:], second[:]
    as_given = [are_directions(each) for each in pair]
    if not any(as_given) or (pair[0].shape == pair[1].shape and not all(as_given) and rows > 1):
        pair, as_given = _checked_pair(*pair), [False, False]  # rows of unit length beside a channel are a channel's
    if not has_direction(pair[0].shape[3]):
        warn(ONE_ANTENNA)
        return float("nan")
    wanted, found = (_directions(each, layers, rows, given) for each, given in zip(pair, as_given, strict=True))
    if wanted.shape != found.shape:
        shapes = f"{list(wanted.shape)} and {list(found.shape)}"
        raise DataError(
            f"the two sets give the directions [snapshot, layer, subband, tx] {shapes}: see {setting('subband_rows')}"
        )
    if not (present := np.asarray(wanted.any(axis=(2, 3)))).all():
        warn(ABSENT_LAYERS)
    if not present.any(axis=1).all():
        raise DataError(f"true snapshot {present[:, 0].argmin()} is all zero, so it has no score: leave it out")
    return float(np.mean(metrics.layer_similarity(wanted, found), axis=1, where=present).mean())


@public
def eigenvectors(csi: CsiLike, rank: int = 1, *, subband_rows: int = metrics.SUBBAND_ROWS) -> Complex:
    """The directions that codecs of the precoder target convey, and that SGCS is measured against.

    A subband's rows at all rx antennas make one matrix H = Σ_l σ_l u_l v_l. Layer l is the unit row v_l, which is the
    conjugate of an eigenvector of HᴴH. It is turned so that its first port is real and not negative, and a layer that H
    lacks is a zero row.

    Args:
        csi: An array [snapshot, rx, subcarrier, tx], a `Csi` or a path.
        rank: How many of the strongest layers to give.
        subband_rows: The subcarriers in a subband.

    Returns:
        The rows v, complex [snapshot, layer, subband, tx].
    """
    with opened(csi) as data:
        layers, rows = FeedbackRate(rank=rank).layers, TrainOptions(subband_rows=subband_rows).subband_rows
        return np.concatenate([_directions(part, layers, rows) for part in chunks(data)])


def _directions(values: Complex, rank: int, rows: int, as_given: bool = False) -> Complex:
    if as_given and values.shape[1] < rank:
        raise DataError(f"the directions have {values.shape[1]} of the {rank} layers asked for")
    require_rank(rank, values.shape[1:])
    if as_given:
        return Directions(values[:, :rank]).normalized().rows
    found = exported_directions(values, rank, rows)
    for place, channel in enumerate(values):
        # What `decode` made up from directions has layers of equal strength, which an SVD would mix.
        if (own := made_up_from(channel, rows)) is not None:
            found[place] = Directions(own[:rank]).normalized().rows
    return found


def conditions_from(keywords: Json) -> Conditions:
    return Conditions(
        **{f"{key}_db" if key in ("estimation_snr", "uplink_snr") else key: v for key, v in keywords.items()}
    )


def _warn_of(sentences: list[str], data: Snapshots) -> None:
    """But for those that `read` has warned of."""
    for sentence in sentences:
        if not (isinstance(data, CsiFile) and sentence in data.assessment.cautions):
            warn(sentence)


def checked_model(model: Model) -> Model:
    if not isinstance(model, Model):
        raise SettingsError(f"the first argument must be a model from train or load_model, not {type(model).__name__}")
    return model


def _listed(reports: Iterable[Report] | Report | FilePath) -> list[Report]:
    if isinstance(reports, str | os.PathLike):
        with Path(reports).open("rb") as file:
            return list(read_reports(file))
    listed = list(reports) if isinstance(reports, Iterable) else [reports]
    if not all(isinstance(each, Report) for each in listed):
        raise ReportError("decode takes what encode gave, some of its reports, or the path of a report file")
    return listed


def _stored_shape(reports: Sequence[Report]) -> tuple[int, ...]:
    return *leading_axes(reports, "the input"), *reports[0].shape


def _checked_pair(true: Complex, estimate: Complex) -> tuple[Complex, Complex]:
    if true.shape != estimate.shape:
        shapes = f"{list(true.shape)} and {list(estimate.shape)}"
        raise DataError(f"the two sets must have the same [snapshot, rx, subcarrier, tx]; got {shapes}")
    if not (present := true.any(axis=(1, 2, 3))).all():
        raise DataError(f"true snapshot {present.argmin()} is all zero, so it has no score: leave it out")
    return true, estimate
