"""Learning both dictionary pairs, and choosing the embedding on held-out snapshots."""

from dataclasses import dataclass, replace

import numpy as np

from common.codecs.base import Codec, Learned, Spec
from common.codecs.mlcf.embedding import embed
from common.codecs.mlcf.landmarks import Selection, partner_landmarks, select_landmarks
from common.codecs.mlcf.options import DEFAULT_LANDMARKS, DEFAULT_NEIGHBORS, MlcfOptions
from common.codecs.options import MAX_LANDMARKS, MAX_NEIGHBORS, FeedbackRate, TrainSettings
from common.codecs.shared.analog import effect_of
from common.codecs.shared.columns import DEFAULT_SAMPLES, choose_dimension, draw_columns, spread_of
from common.core.errors import DataError, ReportError, SettingsError, TrainingError
from common.core.messages import setting
from common.core.types import Complex, Progress, Real, Step
from common.mimo.metrics import nmse_db


@dataclass(frozen=True)
class _Sizes:
    dimension: int
    neighbors: int
    landmarks: int


def learn_pairs(
    codec: Codec, data: Complex, validation: Complex, options: TrainSettings, progress: Progress
) -> Learned:
    """Both halves of an MLCF model from `data` [snapshot, rx, subcarrier, tx], by Algorithm 1."""
    own = options.own(MlcfOptions)
    samples = draw_columns(data, own.samples or DEFAULT_SAMPLES, np.random.default_rng(options.seed))
    sizes, notes = _choose_sizes(own, data.shape[2], len(samples))

    def select(points: Real, stage: str) -> Selection:
        return select_landmarks(
            points,
            count=sizes.landmarks,
            neighbors=sizes.neighbors,
            locality=own.locality,
            sparsity=own.sparsity,
            iterations=own.iterations,
            rng=np.random.default_rng([options.seed, 1]),
            on_loss=lambda iteration, loss: progress(Step(stage, iteration, own.iterations, loss)),
        )

    compression = select(samples, "compression pair")

    def complete(method: str) -> Learned:
        progress(Step(f"{method} embedding", 0, 1))
        embedded = embed(samples, method, dimension=sizes.dimension, neighbors=sizes.neighbors, locality=own.locality)
        reconstruction = select(embedded, f"reconstruction pair ({method})")
        scales = {"spread": spread_of(embedded)} | ({} if method == "pca" else {"effect": effect_of(embedded, samples)})
        encoder = {"high": compression.landmarks, "low": partner_landmarks(embedded, compression), **scales}
        decoder = {"low": reconstruction.landmarks, "high": partner_landmarks(samples, reconstruction), **scales}
        settings = {**vars(sizes), "locality": own.locality, "embedding": method}
        details = {
            "samples": len(samples),
            "parameters": 2 * sizes.landmarks * (samples.shape[1] + sizes.dimension),
            "loss": {"compression": compression.losses, "reconstruction": reconstruction.losses},
        }
        return Learned(
            Spec("mlcf", data.shape[2], None, settings=settings),
            {name: array.astype(np.float32) for name, array in encoder.items()},
            {name: array.astype(np.float32) for name, array in decoder.items()},
            details,
            notes,
        )

    if own.embedding != "auto":
        return complete(own.embedding)
    linear = complete("pca")
    try:
        candidates = {"pca": linear, "ltsa": complete("ltsa")}
        scores = {method: _unquantized_nmse(codec, learned, validation) for method, learned in candidates.items()}
    except (TrainingError, ReportError) as error:
        return replace(linear, notes=[*notes, f"Kept the pca embedding, because {error}."])
    best, other = sorted(scores, key=scores.__getitem__)
    choice = (
        f"Kept the {best} embedding: {scores[best]:.2f} dB on held-out snapshots, unquantized, "
        f"{scores[other] - scores[best]:.2f} dB better than {other}."
    )
    details = {**candidates[best].details, "embedding_nmse_db": scores}
    return replace(candidates[best], details=details, notes=[*notes, choice])


def _choose_sizes(options: MlcfOptions, subcarriers: int, samples: int) -> tuple[_Sizes, list[str]]:
    dimension, notes = choose_dimension(options.ratio, subcarriers)
    # k landmarks span only k - 1 directions, so k has to grow with d.
    wanted = options.neighbors or min(max(DEFAULT_NEIGHBORS, 2 * dimension), MAX_NEIGHBORS)
    landmarks = options.landmarks or min(max(DEFAULT_LANDMARKS, 2 * wanted), MAX_LANDMARKS)
    neighbors = options.neighbors or min(wanted, landmarks)
    if samples < landmarks:
        raise DataError(
            f"too few samples for {landmarks} landmarks: training has {samples} antenna columns. "
            f"Bring more snapshots, raise {setting('samples')}, or lower {setting('landmarks')} (to "
            f"{max(2, samples // 4)}, say)"
        )
    if neighbors > landmarks:
        raise SettingsError(f"{setting('neighbors', neighbors)} is more than the {landmarks} landmarks: lower it")
    if options.embedding == "ltsa" and neighbors < dimension + 2:
        raise SettingsError(
            f"LTSA needs at least d + 2 = {dimension + 2} neighbours, not {neighbors}: raise {setting('neighbors')}"
        )
    if (neighbors, landmarks) != (options.neighbors or DEFAULT_NEIGHBORS, options.landmarks or DEFAULT_LANDMARKS):
        notes.append(f"Adapted the defaults to k = {neighbors} and M = {landmarks}, for d = {dimension}.")
    return _Sizes(dimension, neighbors, landmarks), notes


def _unquantized_nmse(codec: Codec, learned: Learned, channels: Complex) -> float:
    encoder, decoder = codec.encoder(learned.spec, learned.encoder), codec.decoder(learned.spec, learned.decoder)
    rate = FeedbackRate(bits="float")
    decoded = np.array([decoder.decode(encoder.encode(h, rate), h.shape, rate) for h in channels])
    return nmse_db(channels, decoded)
