"""The kernel cache, across real processes and real edits."""

import json
import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT

SHARED = """
import numpy as np
from numba.extending import overload, register_jitable
from common.core.jit import kernel
STEP = 10
TABLE = np.array([100])
OFFSET = 1000
@kernel
def callee(x): return x + 1
@register_jitable
def helper(x): return x + STEP
def stub(x): ...
@overload(stub)
def _(x): return lambda x: x + 10000
@kernel
def steady(x): return 7 * x
"""
SMALL = """
from common.core.jit import kernel
@kernel
def plus(x): return x + 2
print(plus(1), plus(1.0))
"""
MAIN = """
import json
import shared
from shared import TABLE, callee, helper, steady, stub
from common.core.jit import kernel
@kernel
def calls(x): return callee(x)
@kernel
def helped(x): return helper(x)
@kernel
def looks_up(x): return TABLE[x]
@kernel
def dotted(x): return x + shared.OFFSET
@kernel
def overloaded(x): return stub(x)
@kernel
def unaffected(x): return steady(x + 1)
kernels = calls, helped, looks_up, dotted, overloaded, unaffected
print(json.dumps([[int(each(0)) for each in kernels], [bool(each.stats.cache_hits) for each in kernels]]))
"""


def test_an_edit_recompiles_the_kernels_that_reach_it_and_no_others(tmp_path):
    def run(shared):
        (tmp_path / "shared.py").write_text(shared)
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run([sys.executable, tmp_path / "main.py"], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    (tmp_path / "main.py").write_text(MAIN)
    assert run(SHARED) == [[1, 10, 100, 1000, 10000, 7], 6 * [False]]
    files = len(list((tmp_path / "__pycache__").iterdir()))
    assert run("# a comment moves every line\n" + SHARED) == [[1, 10, 100, 1000, 10000, 7], 6 * [True]]
    assert run(SHARED.replace("1", "2")) == [[2, 20, 200, 2000, 20000, 7], 5 * [False] + [True]]
    assert len(list((tmp_path / "__pycache__").iterdir())) == files, "outdated code is deleted"


def test_fresh_and_cached_kernels_give_the_same_model(tmp_path):
    script = (
        "from common import TrainOptions, train; from tests.servers import QUICK, channels;"
        "print(train(channels(400), TrainOptions(**QUICK), baselines=False).id)"
    )
    settings = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "cwd": ROOT, "check": True}
    fresh, cached = (subprocess.run([sys.executable, "-c", script], capture_output=True, **settings) for _ in range(2))
    assert fresh.stdout == cached.stdout != b""


def test_a_damaged_cache_heals_and_compiling_is_announced_once(tmp_path):
    script = "from emulator.output.console import print_notices; print_notices()\n" + SMALL
    (tmp_path / "small.py").write_text(script)

    def run():
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": ""}
        done = subprocess.run([sys.executable, tmp_path / "small.py"], env=environment, capture_output=True, text=True)
        assert done.stdout == "3 3.0\n", done.stderr
        return done.stderr.count("Compiling")

    assert run() == 1
    files = list(tmp_path.rglob("*.nbc"))
    assert len(files) == 2, "a file for each signature"
    files[0].write_bytes(b"")
    files[1].write_bytes(files[1].read_bytes()[:-99] + 99 * b"x")
    assert [run(), run()] == [1, 0]


@pytest.mark.parametrize(("level", "lines"), [("info", 1), ("error", 0)])
def test_a_base_station_announces_compiling_in_its_log_s_format_and_level(tmp_path, level, lines):
    start = (
        "from emulator.output.console import print_notices; print_notices()\n"
        "import logging.config, bs_server.logs\n"
        f"logging.config.dictConfig(bs_server.logs.configuration('json', {level!r}, []))\n"
    )
    (tmp_path / "small.py").write_text(start + SMALL)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run([sys.executable, tmp_path / "small.py"], env=environment, capture_output=True, check=True)
    assert [json.loads(line)["event"].split()[0] for line in done.stderr.splitlines()] == ["Compiling"] * lines


def test_only_our_kernels_multiply_complex_numbers_without_numba_s_routine(tmp_path):
    (tmp_path / "products.py").write_text(
        "from common.core.jit import inner, kernel\n"
        "@inner\ndef square(z):\n    z *= z\n    return z\n"
        "@kernel\ndef ours(z):\n    return 2 * square(z) * z\n"
        "import numba, numba.core.event as event\n"
        "for function in ours, numba.njit(lambda z: 2 * z * z * z):\n"
        "    with event.install_recorder('numba:run_pass') as passes:\n"
        "        result = function(1 + 2j)\n"
        "    print(result, any('complex_mul' in each.data['qualname'] for _, each in passes.buffer))\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output([sys.executable, tmp_path / "products.py"], env=environment, text=True)
    assert printed.splitlines() == ["(-22-4j) False", "(-22-4j) True"]


def test_a_cached_kernel_that_a_new_one_loads_can_still_be_called(tmp_path):
    (tmp_path / "nested.py").write_text(
        "from common.core.jit import kernel\n"
        "@kernel\ndef callee(x):\n    return x + 1\n"
        "@kernel\ndef caller(x):\n    return 2 * callee(x)\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    for calls in "callee(1) == 2", "caller(1) == 4 and callee(1) == 2":
        subprocess.run([sys.executable, "-c", f"from nested import *; assert {calls}"], env=environment, check=True)
