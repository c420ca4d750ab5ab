"""What the packages import is declared, within bounds that hold."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions, version

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
EXTRAS = [
    line for name, lines in PROJECT["project"]["optional-dependencies"].items() if name != "dev" for line in lines
]
DECLARED = [Requirement(line) for line in (*PROJECT["project"]["dependencies"], *EXTRAS)]


def allows(name, release, **machine):
    bounds = [each for each in DECLARED if each.name == name and (not each.marker or each.marker.evaluate(machine))]
    return all(release in each.specifier for each in bounds)


def test_every_import_is_declared():
    imported = set()
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    homes, declared = packages_distributions(), {canonicalize_name(each.name) for each in DECLARED}
    outside = imported - {*PACKAGES, *sys.stdlib_module_names}
    assert [name for name in outside if not declared & set(map(canonicalize_name, homes.get(name, [name])))] == []


def test_numba_is_held_to_releases_whose_private_names_are_known():
    assert allows("numba", version("numba")) and not allows("numba", "0.99")
    intel_mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    assert allows("numba", "0.62", **intel_mac) and not allows("numba", "0.63", **intel_mac)


def test_no_checkpoint_is_read_by_a_torch_that_may_run_code_from_it(tmp_path, monkeypatch):
    assert not allows("torch", "2.9.1")
    torch = pytest.importorskip("torch")
    from common.codecs.neural.checkpoint import Checkpoint

    monkeypatch.setenv("MLCF_CHECKPOINTS", str(tmp_path))
    (checkpoint := Checkpoint("settings")).save({"steps": 1})
    assert checkpoint.load() == {"steps": 1}
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.9.1"))
    assert checkpoint.load() is None and "2.10" in checkpoint.problem
