"""The order of training: centring and symmetries, joint charts if they pay, product charts, then entropy models."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from common.codecs.atlas.centring import CentringChoice
from common.codecs.atlas.charts import Atlas
from common.codecs.atlas.coding import Coding
from common.codecs.atlas.directions import aligned_directions
from common.codecs.atlas.selection import water_level
from common.codecs.atlas.training.centres import centred, try_centring
from common.codecs.atlas.training.entropy import learn_coding
from common.codecs.atlas.training.general import general_charts
from common.codecs.atlas.training.joint import PILOT, add_joint_charts
from common.codecs.atlas.training.products import chunks
from common.codecs.atlas.training.samples import (
    FEW_BASES,
    ROOM,
    SYMMETRIES,
    basis_counts,
    estimated_bits,
    fit_products,
    judge_weights,
    prepare,
    stored_bytes,
    survey_atlas,
    thin,
    typical_budget,
)
from common.codecs.atlas.training.tracks import learn_memory
from common.codecs.options import Target
from common.core.types import Complex, Json, Progress, Step
from common.mimo.layers import highest_rank
from common.mimo.metrics import SUBBAND_ROWS

_HELD_SHARE = 0.1
_JUDGES = 200  # held-out snapshots that choose between atlases
_MAX_SNAPSHOTS, _MAX_VALUES = 56_000, 100_000_000  # after the symmetries; the grids then take 800 MB
_MAX_LAYER_VALUES, _MAX_JOINT_VALUES = 2**26, 2**25  # these bound the time
_MANY_BASES = 96, 512
_SNAPSHOTS_PER_JOINT_CHART = 200
_MAX_JOINT_CHARTS = 28
_REPORTS, _LAYERED_REPORTS = 1200, 1200

# Shares of the budget. A true symmetry costs nothing but noise, more joint charts must beat noise, and joint charts
# that save less than the last share lose to the many product charts that would fit in their room.
_SYMMETRY_COST, _JOINT_NOISE, _JOINT_SAVING = 0.015, 0.005, 0.06


def learn(
    data: Complex,
    target: Target,
    seed: int,
    progress: Progress,
    *,
    subband_rows: int = SUBBAND_ROWS,
    memory: bool = False,
    aligned: bool = False,
    whole: Complex | None = None,
    centring: CentringChoice = "auto",
) -> tuple[Atlas, Coding, Json]:
    """The charts, their entropy models and a summary, from snapshots [snapshot, rx, subcarrier, tx] of unit power.

    If they are `aligned`, they are the `aligned_directions` of such snapshots, and memory sets the `whole` CSI of
    some others in motion.
    """
    rng = np.random.default_rng([seed, 7])
    directions = target == "precoder"
    progress(Step("trying centring", 0, 1))
    layers = highest_rank(data.shape[1:]) if directions else 1
    targets = data
    if directions and not aligned:
        targets = np.concatenate([aligned_directions(data[part], layers, subband_rows) for part in chunks(data)])
    targets = np.ascontiguousarray(targets, np.complex64)
    # The last block stays unseen by the charts, or the entropy model would trust them too much.
    cut = len(data) - max(1, round(_HELD_SHARE * len(data)))
    held, (_, count, rows, tx) = targets[cut:], targets.shape
    budget, panel = typical_budget(rows * tx, directions=directions), None
    trial = None if centring == "off" else try_centring(targets, cut, budget, directions=directions)
    if trial and (centring == "on" or trial.is_clear_gain):
        panel, targets = trial.centring, centred(targets, trial.centring.order, trial.centres)
    progress(Step("finding symmetries", 0, 1))
    seen, judges = (part.reshape(-1, layers, rows, tx) for part in (targets[: max(cut, 1)], targets[cut:]))
    atlas, symmetries = _fit_charts(seen, judges, budget, rng, progress)
    atlas = replace(atlas, centring=panel)

    progress(Step("fitting general charts", 0, 1))
    general, general_coding = general_charts(rows, tx, subband_rows if directions else 1, directions=directions)
    progress(Step("fitting the entropy model", 0, 3))
    ranks = [1] if directions else sorted({1, min(2, count), count})
    coding, loss = learn_coding(atlas, held, ranks, _REPORTS, rng, directions=directions)
    if layers > 1:
        progress(Step("fitting the entropy model", 1, 3, loss))
        layered, loss = learn_coding(atlas, held, range(2, layers + 1), _LAYERED_REPORTS, rng, directions=True)
        coding = replace(coding, layered=layered)
    atlas, coding = replace(atlas, general=general), replace(coding, general=general_coding)
    if memory:
        progress(Step("fitting the entropy model", 2, 3, loss))
        still = data[cut:] if whole is None else whole
        remembering, loss = learn_memory(atlas, coding, still, subband_rows, rng, directions=directions)
        coding = replace(coding, memory=remembering)
    progress(Step("fitting the entropy model", 3, 3, loss))
    details: Json = {
        "frequency_bases": atlas.products[0],
        "antenna_bases": atlas.products[1],
        "joint_charts": atlas.joint_charts,
        "symmetries": symmetries,
        "centred_on": list(panel.order) if panel else None,
        "centring_saves": round(trial.saving, 3) if trial else None,
    }
    return atlas, coding, details


def _fit_charts(
    snapshots: Complex, held: Complex, budget: int, rng: np.random.Generator, progress: Progress
) -> tuple[Atlas, list[str]]:
    """The better kind of atlas for [snapshot, layer, row, column], and the symmetries that it used."""
    room = min(_MAX_SNAPSHOTS, _MAX_VALUES // snapshots[0].size, _MAX_LAYER_VALUES // snapshots[0, 0].size)
    snapshots, held = thin(snapshots, room), thin(held, _JUDGES)
    survey = survey_atlas(snapshots, budget, rng)
    whole = budget * held.shape[1]
    water = np.array([water_level(grid.ravel(), whole) for grid in survey.to_common(held)])
    weights = judge_weights(water)

    def cost(atlas: Atlas, judges: Complex = held) -> float:
        return float(weights @ estimated_bits(atlas, judges, water) / whole)

    symmetries = _symmetries(held, lambda judges: cost(survey, judges))
    symmetries = symmetries[: (room // len(snapshots)).bit_length() - 1]

    # The others can leave both axes' statistics as they were and still change which delay has which angle.
    safe = [name for name in symmetries if name == "reversal"]
    samples = prepare(thin(snapshots, max(1, _MAX_JOINT_VALUES // snapshots[0].size)), budget, rng, safe)
    best = products = fit_products(samples, basis_counts(samples, FEW_BASES, ROOM), rng)
    plain = least = cost(products)
    counts = list(_joint_counts(len(samples.grids) // samples.layers))
    costs: list[float] = []

    def promising(pilot: Atlas) -> bool:
        """Whether all the charts together may pay, if each saves as much as these do over the single one."""
        return not costs or min(least, costs[0] - PILOT * (costs[0] - cost(pilot))) < plain - _JOINT_SAVING / 2

    for done, count in enumerate(counts):
        progress(Step("fitting joint charts", done, len(counts), least - plain))
        candidate = add_joint_charts(products, samples, count, ROOM - _stored_bytes(products), rng, promising)
        costs.append(cost(candidate))
        # Later layers always like more charts, but rank 1 must not pay for naming them.
        if costs[-1] < least - _JOINT_NOISE and cost(candidate, held[:, :1]) < cost(best, held[:, :1]):
            best, least = candidate, costs[-1]
    if least < plain - _JOINT_SAVING:
        return best, safe

    progress(Step("fitting product charts", 0, 1))
    del samples
    samples = prepare(snapshots, budget, rng, symmetries)
    candidate = fit_products(samples, basis_counts(samples, _MANY_BASES, ROOM), rng)
    return (candidate, symmetries) if cost(candidate) < least else (best, safe)


def _symmetries(held: Complex, cost: Callable[[Complex], float]) -> list[str]:
    """The symmetries under which held-out snapshots cost no more. Of the mirrors only the best is taken."""
    turned = {name: turn(held) for name, turn in SYMMETRIES.items()}
    costs = {name: cost(judges) for name, judges in turned.items() if not np.array_equal(judges, held)}
    mirrors = sorted((name for name in costs if name.startswith("mirror")), key=costs.__getitem__)
    limit = cost(held) + _SYMMETRY_COST
    return [name for name in costs if costs[name] < limit and name not in mirrors[1:]]


def _joint_counts(snapshots: int) -> Iterator[int]:
    yield 1
    if (many := min(_MAX_JOINT_CHARTS, snapshots // _SNAPSHOTS_PER_JOINT_CHART)) > 1:
        yield many


def _stored_bytes(atlas: Atlas) -> int:
    return sum(
        axis.stored_common.nbytes + len(axis.priors) * stored_bytes(axis.priors.shape[1], atlas.layers)
        for axis in (atlas.frequency, atlas.antenna)
    )
