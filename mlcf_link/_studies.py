"""Comparisons, networks and scenarios. Their modules are slow to import, so that waits until one is asked for."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from common import ChannelConfig, TrainOptions
from common.core.errors import DataError, SettingsError
from common.core.notices import warn
from common.evaluation.series import Conditions
from common.feedback.model import Model
from common.files import load_model
from common.mimo.layers import Rank
from emulator.cli._channel import FIELDS_BY_KEYWORD
from emulator.provenance import python_call, with_command
from emulator.schemes import Entrant, Scheme
from emulator.sweep import Runner, UnfinishedError
from mlcf_link._calls import given, public, shown, taken
from mlcf_link._coding import conditions_from
from mlcf_link._csi import Csi, CsiLike, FilePath, channel_config, opened
from mlcf_link._results import Comparison, Generalization, NetworkResult, ScenarioResult

_SchemeLike = Scheme | str | Model | FilePath
Schemes = Mapping[str, _SchemeLike | Sequence[_SchemeLike]]
Curves = Mapping[str, Model | FilePath | Sequence[Model | FilePath]]


@public
def compare(
    csi: CsiLike | None = None,
    *,
    test: CsiLike | None = None,
    codecs: str | Sequence[str] | None = None,
    models: Curves | None = None,
    schemes: Schemes | None = None,
    baseline: str | None = None,
    budgets: int | Sequence[int] | None = None,
    uplink_snr: float | None = None,
    uplink_res: int | Sequence[int] | None = None,
    rank: Rank | Sequence[Rank] = 1,
    ues: int | None = None,
    snr: float | None = None,
    snapshots: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    out: FilePath | None = None,
    fresh: bool = False,
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """Train codecs, and score them at equal bits on snapshots that none has seen.

    Args:
        csi: An array [snapshot, rx, subcarrier, tx], a `Csi` or a path. Without it, channels are generated.
        test: The CSI to score on. The default is the last fifth of `csi`.
        codecs: Their names. The default is all built-in codecs but the networks, or none with `schemes`.
        models: Trained or wrapped models, or their files, by the names to show. A list under one name is one curve.
        schemes: By label, a `Scheme`, or just its codec, or a list of those for one curve.
        baseline: The name that gains and savings are over. The default is etype2, or else the first.
        budgets: The payloads to compare at, in bits.
        uplink_snr: Reports cross a flat uplink with this SNR in dB, and are compared at equal resource elements.
        uplink_res: With `uplink_snr`, the elements to compare at, in place of `budgets`.
        rank: The layers a UE, 1 to 4 or "auto", or a list of those.
        ues: How many UEs are served together for the Shannon rate (4).
        snr: The SNR of that rate, in dB (10).
        snapshots: The most snapshots to score on.
        seed: Makes the run repeatable.
        jobs: Processes on this machine. The default is one for each core.
        cluster: The address of a Dask scheduler to work on.
        out: A folder for JSON, CSV, LaTeX and plots. An interrupted run resumes from it.
        fresh: Compute again what an earlier run has kept there.
        progress: Show a progress bar.
        **options: The keywords of `generate`, such as `preset="urban"`, of `train`, and of `evaluate`.

    Returns:
        The figures of each codec at each budget and rank, and its gains over the baseline, with 95% intervals.
    """
    command = python_call("compare", locals())
    import emulator.compare as study
    from emulator.compare import report

    models, budgets = _either(options, model=models), _either(options, budget=budgets)
    channel = taken(options, [*FIELDS_BY_KEYWORD, *ChannelConfig.model_fields])
    amounts = taken(options, study.DataSizes.model_fields)
    link = conditions_from(
        taken(options, ["estimation_snr", *Conditions.model_fields]) | given(seed=seed, uplink_snr=uplink_snr)
    )
    if (csi is None) != bool(channel or amounts) or (csi is None and test is not None):
        raise SettingsError('give either CSI, perhaps with test, or the settings of a channel, such as preset="urban"')
    listed = given(codecs=codecs, budgets=budgets, ranks=rank, uplink_res=uplink_res)
    lists = {key: _listed(value) for key, value in listed.items()}
    plan = study.ComparisonPlan(
        **({"codecs": []} if schemes else {}) | lists,
        schemes=_labelled(schemes),
        **given(baseline=baseline, ues=ues, snr=snr, snapshots=snapshots, objective=options.pop("objective", None)),
        conditions=link,
        training=TrainOptions(seed=seed, **options),
    )
    own = _curves(models)
    with _running(jobs, cluster, out, fresh, progress) as runner:
        if csi is None:
            document = study.compare_generated(channel_config(channel), plan, runner, study.DataSizes(**amounts), own)
        else:
            with opened(csi) as data, nullcontext() if test is None else opened(test) as unseen:
                document = study.compare(data, plan, test=unseen, name=_name(csi), runner=runner, models=own)
    document = with_command(document, command, _path(csi), _path(test))
    for sentence in [*document["notes"], *document["cautions"]]:
        warn(sentence)
    if out is not None:
        report.save(document, Path(out))
    return Comparison(document)


@public
def generalize(
    environments: Mapping[str, Mapping[str, Any] | CsiLike],
    *,
    codecs: str | Sequence[str] | None = None,
    models: Mapping[str, Mapping[str, Model | FilePath]] | None = None,
    budgets: int | Sequence[int] | None = None,
    rank: Rank = 1,
    drops: int | None = None,
    snapshots: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    out: FilePath | None = None,
    fresh: bool = False,
    progress: bool = False,
    **options: Any,
) -> Generalization:
    """Train codecs in each environment and on their mix, and score every model in each: 3GPP's three cases.

    Args:
        environments: By name, the keywords of `generate`, or CSI of which the last fifth is scored on.
        codecs: Their names. The default is atlas-precoder and etype2.
        models: By the name to show, your own models or files, each under the environment that it learned, or "mix".
        budgets: The payloads, in bits (128).
        rank: The layers a UE, 1 to 4 or "auto".
        drops: The snapshots in each training set, and so in the mix too. The default is what the codecs can use.
        snapshots: The most snapshots to score on in each environment (500).
        seed: Makes the run repeatable.
        jobs: Processes on this machine. The default is one for each core.
        cluster: The address of a Dask scheduler to work on.
        out: A folder for JSON, CSV, LaTeX and the plot. An interrupted run resumes from it.
        fresh: Compute again what an earlier run has kept there.
        progress: Show a progress bar.
        **options: The keywords of `train`.

    Returns:
        Each model's SGCS and Shannon rate in each environment, and their change from case 1, with 95% intervals.
    """
    command = python_call("generalize", locals())
    import emulator.generalization as study
    from emulator.compare import ComparisonPlan
    from emulator.generalization import report

    if not all(isinstance(each, Mapping) for each in [environments, models or {}, *dict(models or {}).values()]):
        raise SettingsError('give the environments by their names, and each model as {"mine": {environment: model}}')
    lists = {
        key: _listed(value) for key, value in given(codecs=codecs, budgets=_either(options, budget=budgets)).items()
    }
    plan = ComparisonPlan(
        **{"codecs": study.CODECS, "budgets": study.BUDGETS} | lists | given(snapshots=snapshots),
        ranks=[rank],
        training=TrainOptions(seed=seed, **options),
    )
    own = {str(label): {key: _loaded(model) for key, model in each.items()} for label, each in (models or {}).items()}
    with _running(jobs, cluster, out, fresh, progress) as runner, ExitStack() as files:
        named = {
            str(name): channel_config(dict(each)) if isinstance(each, Mapping) else files.enter_context(opened(each))
            for name, each in environments.items()
        }
        document = study.generalize(named, plan, runner, drops, own)
    document = with_command(
        document, command, *(_path(each) for each in environments.values() if not isinstance(each, Mapping))
    )
    for sentence in [*document["notes"], *document["cautions"]]:
        warn(sentence)
    if out is not None:
        report.save(document, Path(out))
    return Generalization(document)


@public
def network(
    *,
    codecs: str | Sequence[str] | None = None,
    model: Model | FilePath | Sequence[Model | FilePath] | Curves = (),
    schemes: Schemes | None = None,
    baseline: str | None = None,
    budget: int | Sequence[int] | None = None,
    rank: Rank | None = None,
    traffic: Literal["full", "ftp"] | None = None,
    load: float | Sequence[float] | None = None,
    slots: int | None = None,
    drops: int | None = None,
    channels: FilePath | ArrayLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    out: FilePath | None = None,
    fresh: bool = False,
    progress: bool = False,
    **options: Any,
) -> NetworkResult:
    """Find the throughput that users get from each codec, in a network of cells. All meet the same UEs and files.

    Args:
        codecs: Their names. The default is that of `mlcf network`, or none with `model` or `schemes`.
        model: A trained model or its file, a list of those, or a dict that names them. There, a list is one curve.
        schemes: By label, a `Scheme`, or just its codec, or a list of those for one curve.
        baseline: The name that gains and savings are over. The default is etype2, or else the first.
        budget: The most bits of a report beside its CQI, or a list of those.
        rank: The layers that a UE reports, 1 to 4 or "auto". The default is 1, or 2 for "ftp".
        traffic: "full" buffers (the default), or "ftp": files of 0.5 MB, each for a new UE.
        load: For "ftp", the share of slots that eType II needs, or a list of those (0.3, 0.5 and 0.7).
        slots: How many are scored in each drop.
        drops: How many independent networks are run.
        channels: One static drop with its path loss, [ue, cell, rx, subcarrier, tx], as an array or a file. The
            keywords of `read` apply to both. `gain_db` scales it, and `spacing` and `ports` say what it holds.
        seed: Makes the run repeatable.
        jobs: Processes on this machine. The default is one for each core.
        cluster: The address of a Dask scheduler to work on.
        out: A folder for JSON, CSV, LaTeX and plots. An interrupted run resumes from it.
        fresh: Compute again what an earlier run has kept there.
        progress: Show a progress bar.
        **options: The other flags of `mlcf network`, such as `sites`, `ues_per_cell`, `period`, `loss`, `link` or `bs`.
            `uplink="real"` makes reports cost resource elements, and `uplink=[True, "real"]` also turns a file round.

    Returns:
        A row of `results` for each codec, budget and load, with paired gains over the baseline.
    """
    command = python_call("network", locals())
    from emulator.network import NetworkPlan, report, study_network
    from emulator.network.plan import DropOptions

    model, budget = _either(options, models=model or None), _either(options, budgets=budget)
    channel = taken(options, [*FIELDS_BY_KEYWORD, *ChannelConfig.model_fields])
    uplinks = _listed(options.pop("uplink", []))
    reading = given(**taken(options, DropOptions.model_fields.keys() - {"channel", "name"}))
    for uplink in uplinks:  # a word is about the reports, and True about the file
        (options if isinstance(uplink, str) else reading)["uplink"] = uplink
    lists = given(codecs=codecs, budgets=budget, loads=load, uplink_res=options.pop("uplink_res", None))
    lists = {key: _listed(value) for key, value in lists.items()}
    settings = taken(options, NetworkPlan.model_fields.keys() - {"channel", "reading", "training"})
    settings |= lists | given(baseline=baseline, rank=rank, slots=slots, drops=drops, traffic=traffic)
    if channels is None:
        settings["channel"] = channel_config({"preset": "urban"} | channel)
    else:
        reading["channel"] = {FIELDS_BY_KEYWORD.get(key, key): value for key, value in channel.items()}
    training = TrainOptions(seed=seed, **options)
    with _as_file(channels) as (path, name), _running(jobs, cluster, out, fresh, progress) as runner:
        plan = NetworkPlan(**settings, channels=path, reading=DropOptions(**reading, name=name), training=training)
        document = with_command(study_network(plan, runner, _curves(model), _labelled(schemes)), command)
    for sentence in [*document["notes"], *document["cautions"]]:
        warn(sentence)
    if out is not None:
        report.save(document, Path(out))
    return NetworkResult(document)


@contextmanager
def _as_file(channels: Any) -> Iterator[tuple[Path | None, str | None]]:
    """A path and what to call it. An array is saved for the while, so that the reader and the workers can open it."""
    if channels is None or isinstance(channels, str | os.PathLike):
        yield None if channels is None else Path(channels), None
        return
    if isinstance(channels, Csi):
        raise SettingsError("a Csi holds snapshots, and no cells: give channels the path, with the keywords of read")
    with tempfile.TemporaryDirectory(prefix="mlcf-") as folder:
        try:
            np.save(path := Path(folder) / "channels.npy", channels, allow_pickle=False)
        except ValueError:
            raise DataError(f"channels must be a path or one array of numbers; got {channels!r:.60}") from None
        yield path, "channels"


def _either(options: dict[str, Any], **other_spelling: Any) -> Any:
    """`compare` and `network` each take the keywords `model` and `budget` in the singular and in the plural."""
    [(name, value)] = other_spelling.items()
    if name in options and value is not None:
        raise SettingsError(f"{name.rstrip('s')} and {name.rstrip('s')}s are the same: give one of the two")
    return options.pop(name, value)


def _labelled(schemes: Any) -> dict[str, Any]:
    if not isinstance(schemes, Mapping | None):
        raise SettingsError(f'schemes is a dict by label, such as {{"mine": Scheme(...)}}; got {schemes!r:.60}')
    return {str(label): scheme for label, scheme in (schemes or {}).items()}


def _named_models(models: Any) -> dict[str, Model]:
    listed = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    return {f"{m.spec.codec} {m.id[:6]}" if isinstance(m, Model) else str(m): _loaded(m) for m in listed}


def _curves(models: Any) -> dict[str, list[Model]]:
    named = models if isinstance(models, Mapping) else _named_models(models or [])
    return {
        str(name): [_loaded(m) for m in (own if own and isinstance(own, list) else [own])]
        for name, own in named.items()
    }


def _loaded(model: Any) -> Model:
    if not isinstance(model, Model | str | os.PathLike):
        raise SettingsError(f"a model comes from train, wrap or load_model, or is a file; got a {type(model).__name__}")
    return model if isinstance(model, Model) else load_model(model)


@public
def run(
    scenario: FilePath | Mapping[str, Any] | None = None,
    *,
    model: Model | FilePath | None = None,
    scheme: _SchemeLike | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    seed: int | None = None,
    repeats: int = 1,
    link: Literal["direct", "http"] = "direct",
    jobs: int | None = None,
    cluster: str | None = None,
    out: FilePath | None = None,
    fresh: bool = False,
    progress: bool = False,
) -> ScenarioResult:
    """Run one cell over time, as a scenario says.

    Args:
        scenario: A TOML file, or a dict with the same tables. The default is four UEs with MLCF.
        model: A trained or wrapped model, or its file, in place of the scenario's training.
        scheme: A `Scheme`, or just its codec, in place of the scenario's codec.
        sweep: Run every combination of these values, as in `{"delay": [0, 2, 4]}`.
        seed: In place of the scenario's own.
        repeats: Run each point with this many seeds.
        link: "http" runs a real base station. Both links give the same figures.
        jobs: Processes on this machine. The default is one for each core.
        cluster: The address of a Dask scheduler to work on.
        out: A folder for JSON, CSV and plots. An interrupted run resumes from it.
        fresh: Compute again what an earlier run has kept there.
        progress: Show a progress bar.

    Returns:
        The Shannon rates `achieved` and `perfect` in bit/s/Hz, or for a sweep such a result for each of its `runs`.
            If only some points fail, a warning names them, and `unfinished` lists them.
    """
    command = python_call("run", locals())
    from emulator.scenario import loading, output
    from emulator.scenario.sweep import Sweep

    if isinstance(scenario, str | os.PathLike):
        points = loading.load_sweep(Path(scenario), sweep, seed=seed)
    else:
        points = loading.sweep_points(scenario or {}, Path(), sweep, seed=seed)
    if scheme is not None:
        if model is not None:
            raise SettingsError("a scheme has its own codec: give model or scheme, or Scheme(model, ...)")
        entrant = Entrant.of("", scheme)
        points = [replace(point, scenario=point.scenario.with_scheme(entrant)) for point in points]
    if model is not None:
        model = _loaded(model)
        points = [replace(point, scenario=point.scenario.with_model(model)) for point in points]
    with _running(jobs, cluster, out, fresh, progress) as runner:
        study = Sweep(points, runner, link=link, repeats=repeats)
        try:
            study.run()
        except UnfinishedError as error:
            if not study.document():
                raise
            warn(error.message)
        document = with_command(study.document() or {}, command, scenario)
        if out is not None:
            output.save(document, Path(out), runner)
    for each in document.get("runs", [document]):
        for sentence in each.get("cautions", []):
            warn(sentence)
    return ScenarioResult(document)


@contextmanager
def _running(
    jobs: int | None, cluster: str | None, out: FilePath | None, fresh: bool, progress: bool
) -> Iterator[Runner]:
    folder = None if out is None else Path(out)
    with (
        shown(progress) as steps,
        Runner(jobs=jobs, cluster=cluster, folder=folder, progress=steps, fresh=fresh) as runner,
    ):
        yield runner


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [int(word) if word.isdecimal() else word for word in value.replace(",", " ").split()]
    return value if isinstance(value, list) else [value]


def _path(csi: CsiLike | None) -> FilePath | None:
    path = csi.file.name if isinstance(csi, Csi) else csi
    return path if isinstance(path, str | os.PathLike) else None


def _name(csi: CsiLike) -> str:
    return Path(_path(csi) or "CSI").name
