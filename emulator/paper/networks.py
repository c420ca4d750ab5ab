"""The paper's three networks, and the linear codecs that explain their results, on the same test drops as MLCF."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from common import ChannelConfig, FeedbackRate, TrainOptions, evaluate, train
from common.codecs.neural.codec import require_torch
from common.codecs.neural.coder import GAIN_BITS
from common.codecs.neural.front_end import DelayCut
from common.codecs.neural.klt import klt_axes
from common.codecs.neural.options import codeword_length, half_of
from common.core.types import Complex, Json, Progress
from common.mimo.metrics import cosine_similarity, nmse_db, unit_power
from common.training.holdout import validation_start
from emulator.paper.measure import Accuracy, Job, Measurement, figure_trials
from emulator.paper.plan import PaperPlan
from emulator.paper.records import NETWORKS, TRAININGS
from emulator.sweep import Task

Sections = dict[str, list[Json]]


def network_tasks(plan: PaperPlan, seed: int) -> list[Task]:
    """Each task gives records for several sections, so that no network is trained twice."""
    if not plan.networks:
        return []
    require_torch(plan.networks[0])
    table = ChannelConfig(antennas=plan.antennas)
    first = _job(plan, seed, table, plan.networks[0], plan.table_ratios[0])
    key = {"linear": plan.table_ratios, **first.settings()}
    tasks = [Task("The delay cut and the KLT", _measure_linear, (first, plan.table_ratios), key)]
    for channel, ratio, trials in _settings(plan, table):
        for network in plan.networks:
            job = _job(plan, seed, channel, network, ratio)
            key = {"sections": {name: [asdict(trial) for trial in each] for name, each in trials.items()}}
            label = f"{NETWORKS[network]} at {ratio}" + " for Fig. 7" * ("fig7" in trials)
            tasks.append(Task(label, _measure_network, (job, ratio, trials), key | job.settings()))
    return tasks


def _settings(
    plan: PaperPlan, table: ChannelConfig
) -> Iterator[tuple[ChannelConfig, str, dict[str, tuple[Measurement, ...]]]]:
    """The channel and the ratio of each training, and what each section asks of its model."""
    uses = [("table2", ratio) for ratio in plan.table_ratios] + [("fig5", plan.fig5_ratio), ("fig6", plan.fig6_ratio)]
    trials = {"table2": (Accuracy(),), **figure_trials(plan)}
    for ratio in dict.fromkeys(ratio for _, ratio in uses):
        yield table, ratio, {section: trials[section] for section, used in uses if used == ratio}
    spread = ChannelConfig(antennas=plan.antennas, azimuth_spread_deg=plan.fig7_azimuth_spread_deg)
    yield spread, plan.fig7_ratio, {"fig7": trials["fig7"]}


def _job(plan: PaperPlan, seed: int, channel: ChannelConfig, network: str, ratio: str) -> Job:
    options = TrainOptions(codec=network).changed(ratio=ratio, **plan.network_options)
    return Job(channel, options, (), plan.test_drops, seed, 0)


def _measure_network(job: Job, ratio: str, trials: dict[str, tuple[Measurement, ...]], progress: Progress) -> Sections:
    model = train(job.training_set(), job.seeded_options(), progress=progress, baselines=False)
    details, labels = model.training["details"], _labels(job, job.options.codec, ratio)
    facts = {**labels, "parameters": details["parameters"], "flops": details["flops"]}
    sections = {
        section: [{**facts, **record} for record in replace(job, trials=each).score(model)]
        for section, each in trials.items()
    }
    sections[TRAININGS] = [{**labels, "sections": list(trials), **details}]
    for record in sections.get("fig5", []):
        if record["bits"] != "float":
            budget = GAIN_BITS + record["bits"] * model.spec.settings["values"]
            record["shared_nmse_db"] = evaluate(model, job.test_set(), FeedbackRate(budget=budget))["nmse_db"]
    return sections


def _measure_linear(job: Job, ratios: tuple[str, ...], progress: Progress) -> Sections:
    """Projections that are learned from the networks' training drops. Nothing is quantized, so they need no report."""
    drops, test = job.training_set(), job.test_set()
    learning = unit_power(drops[: validation_start(len(drops))])
    _, subcarriers, tx = job.channel.shape

    def record(method: str, ratio: str, estimate: Complex, **costs: int) -> Json:
        estimate = estimate.reshape(test.shape)
        scores = {"nmse_db": nmse_db(test, estimate), "rho": float(cosine_similarity(test, estimate).mean())}
        return {**_labels(job, method, ratio), "bits": "float", **scores, "parameters": 0, "flops": 0, **costs}

    half = half_of(subcarriers)
    cuts = {"cut": DelayCut.strongest(learning, half), "first-taps": DelayCut.first(subcarriers, half)}
    records = [record(method, "1/2", cut.to_channels(cut.to_images(test))) for method, cut in cuts.items()]

    uncut = DelayCut.first(subcarriers, subcarriers)
    lengths = {ratio: codeword_length(job.options.changed(ratio=ratio).ratio, subcarriers, tx) for ratio in ratios}
    strongest, images = klt_axes(uncut.to_images(learning), max(lengths.values())), uncut.to_images(test)
    for ratio, length in lengths.items():
        axes = strongest[:length]
        projected = (images.reshape(len(images), -1) @ axes.T @ axes).reshape(images.shape)
        # The axes come in pairs that hold the same numbers. Each end does one product with all of them.
        costs = {"parameters": axes.size // 2, "flops": 4 * axes.size}
        records.append(record("klt", ratio, uncut.to_channels(projected), **costs))
    return {"table2": records}


def _labels(job: Job, method: str, ratio: str) -> Json:
    return {"method": method, "ratio": ratio, "element": job.channel.element, "repeat": 0}
