"""Programs written against a release still find its names, and can still call them as they did.

`golden/vN/python.txt` has a line for each name with its parameters: see `golden/record_names.py`.
"""

import inspect
import pickle
import subprocess
import sys
from functools import reduce
from importlib import import_module

import pytest

from tests.helpers import ROOT


def fault(line):
    place, *parameters = line.split()
    module, path = place.split(":")
    try:
        found = reduce(getattr, path.split("."), import_module(module))
        if parameters:
            signature = inspect.signature(found)
            names = [name.strip("*=") for name in parameters]
            positional = [name.strip("=") for name in parameters if not name.startswith("*")]
            if list(signature.parameters)[: len(positional)] != positional:
                return f"{place} has its parameters in another order"
            signature.bind(**dict.fromkeys(names))
            signature.bind(**{name.strip("*"): None for name in parameters if not name.endswith("=")})
    except (ImportError, AttributeError, TypeError) as error:
        return f"{place}: {error}"
    return None


@pytest.mark.parametrize("release", ["v1", "v2", "v3"])
def test_every_released_name_takes_the_released_arguments(release):
    lines = (ROOT / "tests/golden" / release / "python.txt").read_text().splitlines()
    assert len(lines) > 1000
    assert [found for line in lines if (found := fault(line))] == []


def test_an_old_path_gives_the_same_module_and_classes():
    assert import_module("common.codecs.etype2.search") is import_module("common.codecs.nr.etype2.search")
    assert pickle.loads(b"ccommon.model\nModel\n.") is import_module("common.feedback.model").Model
    with pytest.raises(ModuleNotFoundError, match=r"common\.codecs\.etype2\.nothing"):
        import_module("common.codecs.etype2.nothing")
    with pytest.raises(AttributeError, match="has no attribute 'nothing'"):
        _ = import_module("common.training").nothing


@pytest.mark.parametrize(
    "program",
    [
        "import common; common.metrics.nmse_db; common.training.train",
        "from common import *; Rate(bits=4); CdlConfig()",
        "from emulator import console; console.figure(1)",
        "from bs_server.service.reports import Known",
        "import sys, mlcf_link, emulator.cli; assert '_mlcf_compat.retired' not in sys.modules",
    ],
)
def test_old_spellings_work_as_a_programs_first_import(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
