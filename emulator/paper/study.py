"""The whole run: measure what is not cached, judge the claims, and write the results, figures and report."""

import json
from dataclasses import asdict
from pathlib import Path

from common.core.types import Json, Progress, Step, no_progress
from common.files import write_atomically
from emulator.paper.claims import judge
from emulator.paper.experiments import list_experiments
from emulator.paper.figures import draw_figures
from emulator.paper.measure import Job, measure
from emulator.paper.networks import network_tasks
from emulator.paper.plan import PaperPlan
from emulator.paper.quoted import quoted_table
from emulator.paper.records import SECTIONS
from emulator.paper.report import render_report
from emulator.sweep import Runner, Task


def reproduce(
    plan: PaperPlan,
    out: Path,
    *,
    seed: int = 0,
    jobs: int | None = 1,
    cluster: str | None = None,
    progress: Progress = no_progress,
) -> Json:
    """Fill `out` and return its `results.json`. Without networks it holds no times: one seed gives one document."""
    with Runner(jobs=jobs, cluster=cluster, folder=out, progress=progress) as runner:
        measured = _measure_all(plan, seed, runner)
    results: Json = json.loads(json.dumps({"seed": seed, "plan": asdict(plan), "quoted": quoted_table(), **measured}))
    results["claims"] = judge(results)
    _write(out / "results.json", json.dumps(results, indent=1, allow_nan=False))
    progress(Step("drawing", 0, 1))
    draw_figures(results, out)
    _write(out / "report.md", render_report(results))
    return results


def _measure_all(plan: PaperPlan, seed: int, runner: Runner) -> dict[str, list[Json]]:
    experiments = list_experiments(plan, seed)
    tasks = [Task(SECTIONS[each.section], _measure, (each.job,), each.job.settings()) for each in experiments]
    outcomes = runner.run([*tasks, *network_tasks(plan, seed)])
    sections: dict[str, list[Json]] = {}
    for experiment, records in zip(experiments, outcomes, strict=False):
        sections.setdefault(experiment.section, []).extend({**experiment.labels, **record} for record in records)
    for outcome in outcomes[len(tasks) :]:
        for section, records in outcome.items():
            sections.setdefault(section, []).extend(records)
    return sections


def _measure(job: Job, progress: Progress) -> list[Json]:
    return measure(job)


def _write(path: Path, text: str) -> None:
    with write_atomically(path) as file:
        file.write(text.encode())
