"""Reading a scenario file, and varying its settings."""

import codecs
import copy
import difflib
import itertools
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from common.codecs.registry import option_owners
from common.core.errors import SettingsError
from common.core.types import Json
from common.core.validation import describe_errors
from emulator.scenario.schema import Group, Scenario

_MAX_POINTS = 500
_TABLES: dict[str, type[BaseModel]] = {
    name: kind
    for name, field in Scenario.model_fields.items()
    for kind in (field.annotation, *get_args(field.annotation))
    if isinstance(kind, type) and issubclass(kind, BaseModel)
}
_VARIANT = "variant"
_LISTS = ("ues", "changes")


@dataclass(frozen=True)
class Point:
    """One run of a sweep. `settings` is empty if nothing is varied."""

    settings: Json
    scenario: Scenario


def load_sweep(path: Path, sweep: Mapping[str, Sequence[Any]] | None = None, *, seed: int | None = None) -> list[Point]:
    """Every combination of the values in `sweep`, or without it in the file's own `[sweep]` table."""
    try:
        return sweep_points({"name": path.stem, **_read_toml(path)}, path.parent, sweep, seed=seed)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from error


def sweep_points(
    tables: Mapping[str, Any],
    folder: Path,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    *,
    seed: int | None = None,
) -> list[Point]:
    """`load_sweep` for the `tables` of a file, whose paths are relative to `folder`."""
    document = dict(tables)
    own_sweep, variants = document.pop("sweep", {}), _checked_variants(document.pop("variants", {}))
    if seed is not None:
        document["seed"] = seed
    base = _validated(document, folder)
    asked = _flatten(sweep or own_sweep)
    varied = {_VARIANT: _chosen_variants(asked.pop(_VARIANT, list(variants)), variants)} if variants else {}
    varied |= {_full_key(key, base): values for key, values in asked.items()}
    combinations = list(itertools.islice(itertools.product(*varied.values()), _MAX_POINTS + 1))
    if len(combinations) > _MAX_POINTS:
        raise SettingsError(f"a sweep may have at most {_MAX_POINTS} points")
    points = [dict(zip(varied, values, strict=True)) for values in combinations]
    return [Point(settings, _scenario_at(settings, document, variants, folder)) for settings in points]


def _checked_variants(variants: Any) -> dict[str, Json]:
    if not (isinstance(variants, Mapping) and all(isinstance(tables, Mapping) for tables in variants.values())):
        raise SettingsError("variants: write each as a table of settings under its name, such as [variants.atlas]")
    return {name: dict(tables) for name, tables in variants.items()}


def _chosen_variants(names: Sequence[Any], variants: Mapping[str, Json]) -> Sequence[Any]:
    if unknown := [name for name in names if str(name) not in variants]:
        raise SettingsError(f"there is no variant {unknown[0]!r}: choose from {', '.join(map(repr, variants))}")
    return [str(name) for name in names]


def _scenario_at(settings: Json, document: Json, variants: Mapping[str, Json], folder: Path) -> Scenario:
    """The file's settings, then those of the point's variant, then the point's own."""
    own = dict(settings)
    if (variant := own.pop(_VARIANT, None)) is None:
        return _validated(_with(document, own), folder)
    changes: Json = {}
    for key, value in variants[variant].items():
        is_table = isinstance(value, Mapping) and key in _TABLES
        changes |= {f"{key}.{name}": each for name, each in value.items()} if is_table else {key: value}
    try:
        return _validated(_with(_with(document, changes), own), folder)
    except SettingsError as error:
        raise SettingsError(f"in the variant {variant!r}, {error}") from error


def _read_toml(path: Path) -> Json:
    data = path.read_bytes()
    if not data.strip():
        raise SettingsError("the file is empty; `mlcf demo` is the scenario with every default")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = data.decode(encoding)
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise SettingsError(f"line {line} is not UTF-8 text: save the file as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        hint = ". Write a Windows path in single quotes" if "\\" in text else ""
        raise SettingsError(f"not valid TOML: {error}{hint}") from error


def _validated(document: Json, folder: Path) -> Scenario:
    try:
        scenario = Scenario.model_validate(document)
    except ValidationError as error:
        raise SettingsError(describe_errors(error.errors()) + _suggestion(error)) from None

    def located(path: Path | None) -> Path | None:
        """Relative to the scenario file, whichever system wrote it."""
        return path and folder / Path(str(path).replace("\\", "/")).expanduser()

    groups = [group.model_copy(update={"file": located(group.file)}) for group in scenario.ues]
    model = scenario.training.model
    return scenario.model_copy(update={"ues": groups}).with_model(located(model) if isinstance(model, Path) else model)


def _known_keys() -> list[str]:
    nested = [f"{table}.{key}" for table, kind in _TABLES.items() for key in kind.model_fields]
    return [*Scenario.model_fields, *nested, *(f"training.{key}" for key in option_owners())]


def _closest(key: str) -> str:
    known = _known_keys()
    same_name = [other for other in known if other.rpartition(".")[2] == key.rpartition(".")[2]]
    close = same_name or difflib.get_close_matches(key, known, 1, 0.7)
    return f". Did you mean {' or '.join(close)}?" if close else ""


def _suggestion(error: ValidationError) -> str:
    unknown = [entry["loc"] for entry in error.errors() if entry["type"] == "extra_forbidden"]
    return _closest(".".join(part for part in unknown[0] if isinstance(part, str))) if unknown else ""


def _flatten(table: Any, prefix: str = "") -> dict[str, Sequence[Any]]:
    """TOML makes nested tables of dotted keys."""
    if isinstance(table, Mapping):
        return {k: v for key, entry in table.items() for k, v in _flatten(entry, f"{prefix}{key}.").items()}
    if not (
        prefix and table and isinstance(table, list | tuple) and all(isinstance(v, str | int | float) for v in table)
    ):
        raise SettingsError(
            f"sweep.{prefix}".rstrip(".") + ": must be a list of numbers or words, under a setting's key"
        )
    return {prefix.rstrip("."): table}


def _full_key(key: str, scenario: Scenario) -> str:
    """`delay` stands for `feedback.delay`, and `ues.NAME.count` for `ues.0.count`."""
    plain = [known for known in _known_keys() if known.split(".")[0] not in _LISTS and known not in _TABLES]
    table, *middle, name = key.split(".") if "." in key else ("", key)
    if table in _LISTS and middle and name in _TABLES[table].model_fields:
        entries = getattr(scenario, table)
        for place, entry in enumerate(entries):
            if ".".join(middle) in (str(place), getattr(entry, "name", None)):
                return f"{table}.{place}.{name}"
        raise SettingsError(f"the sweep's {key}: {table} has no entry {'.'.join(middle)!r}")
    matches = [key] if key in plain else [known for known in plain if known.endswith(f".{key}")]
    if not matches and key in (name, f"ues.{name}") and name in Group.model_fields:
        return f"ues.{name}"
    if len(matches) != 1:
        raise SettingsError(f"the sweep's key {key!r} is {'ambiguous' if matches else 'unknown'}{_closest(key)}")
    table, _, name = matches[0].rpartition(".")
    if table == "channel" and all(group.file or name in group.cdl_keys for group in scenario.ues):
        raise SettingsError(
            f"varying {matches[0]} would change nothing, as no group takes it from there: vary ues.{name}"
        )
    return matches[0]


def _with(document: Json, settings: Json) -> Json:
    document = copy.deepcopy(document)
    for key, value in settings.items():
        *place, name = key.split(".")
        if not place:
            tables = [document]
        elif place[0] in _LISTS:
            entries = document.setdefault(place[0], [{"count": Scenario().ues[0].count}])
            tables = [entries[int(place[1])]] if place[1:] else entries
        else:
            tables = [document.setdefault(place[0], {})]
        for table in tables:
            table[name] = value
            if other := {"bits": "budget", "budget": "bits"}.get(name):
                table.pop(other, None)
    return document
