"""The whole run: measure what is not cached, judge the claims, and write the results, figures and report."""

import json
from dataclasses import asdict
from pathlib import Path

from common import SettingsError
from common.files import write_atomically
from common.types import Json, Progress, Step, no_progress
from emulator.paper.cache import JobCache
from emulator.paper.claims import judge
from emulator.paper.experiments import list_experiments
from emulator.paper.figures import draw_figures
from emulator.paper.measure import measure
from emulator.paper.plan import Plan
from emulator.paper.quoted import quoted_table
from emulator.paper.records import SECTIONS
from emulator.paper.report import render_report


def reproduce(plan: Plan, out: Path, *, seed: int = 0, progress: Progress = no_progress) -> Json:
    """Fill `out` and return its `results.json`, which holds no times: one seed gives one document."""
    if out.exists() and not out.is_dir():
        raise SettingsError(f"--out {out} is a file: name a folder")
    measured = _measure_all(plan, seed, JobCache(out / "cache"), progress)
    results: Json = json.loads(json.dumps({"seed": seed, "plan": asdict(plan), "quoted": quoted_table(), **measured}))
    results["claims"] = judge(results)
    _write(out / "results.json", json.dumps(results, indent=1, allow_nan=False))
    progress(Step("drawing", 0, 1))
    draw_figures(results, out)
    _write(out / "report.md", render_report(results))
    return results


def _measure_all(plan: Plan, seed: int, cache: JobCache, progress: Progress) -> dict[str, list[Json]]:
    experiments = list_experiments(plan, seed)
    sections: dict[str, list[Json]] = {}
    for done, experiment in enumerate(experiments):
        records = cache.load(experiment.job)
        if records is None:
            progress(Step(SECTIONS[experiment.section], done, len(experiments)))
            records = measure(experiment.job)
            cache.store(experiment.job, records)
        sections.setdefault(experiment.section, []).extend({**experiment.labels, **record} for record in records)
    return sections


def _write(path: Path, text: str) -> None:
    with write_atomically(path) as file:
        file.write(text.encode())
