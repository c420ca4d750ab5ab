"""The runner that `run`, `compare` and `paper` share."""

import os
import subprocess
import sys

import numpy as np
import psutil
import pytest

from common import SettingsError
from common.core.snapshots import SnapshotArray
from emulator.sweep import Runner, Task, UnfinishedError, store
from emulator.sweep import runner as runner_module
from emulator.sweep.task import perform_for
from tests.helpers import ROOT
from tests.servers import all_ended, until
from tests.sweep_tasks import die_in_a_worker, meet, square


def squares(folder, numbers, **more):
    log = []
    with Runner(folder=folder) as runner:
        return runner.run([Task(f"n = {n}", square, (n, log), {"n": n}, **more) for n in numbers]), log


def test_tasks_run_side_by_side_and_a_dead_worker_costs_only_its_own(tmp_path, capfd):
    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir(), second.mkdir()
    with Runner(jobs=2) as runner:
        array = runner.share(SnapshotArray(np.arange(5.0)))
        results = runner.run([Task("", meet, (first, array)) for _ in range(2)])
        assert len({result["pid"] for result in results}) == 2
        assert [result["sum"] for result in results] == [10, 10]
        assert capfd.readouterr().out.count("chatter") == 1, "a worker prints to stderr only"
        tasks = [Task(str(n), die_in_a_worker, (second, os.getpid())) for n in range(3)]
        with pytest.raises(UnfinishedError, match=r"(?s)1 of 3 points failed.*ended with status -9"):
            runner.run(tasks)
        assert [runner.results[task] for task in tasks if task in runner.results] == 2 * ["survived"]


def test_a_failure_keeps_the_other_results_and_equal_tasks_run_once(tmp_path):
    with pytest.raises(UnfinishedError, match="n = -1: no negative numbers"):
        squares(tmp_path, [2, -1, 3])
    assert squares(tmp_path, [2, 1, 3, 1]) == ([4, 1, 9, 1], [1])


def test_a_kept_result_is_dropped_when_its_file_or_the_code_changes_or_it_is_damaged(tmp_path, monkeypatch):
    data = tmp_path / "data"

    def performed(content):
        data.write_text(content)
        return bool(squares(tmp_path, [3], files={data: store.file_digest(data)})[1])

    assert [performed(content) for content in ("a", "a", "bb", "a")] == [True, False, True, False]
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:-1] + b"\x08")
    assert [performed("a"), performed("a")] == [True, False]
    monkeypatch.setattr(runner_module, "code_fingerprint", lambda: "another release")
    assert performed("a")
    with pytest.raises(UnfinishedError, match="has changed since the run began"):
        squares(tmp_path, [3], files={data: "an older digest"})


def test_the_fingerprint_follows_an_add_ons_source(tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info/entry_points.txt").write_text("[mlcf.codecs]\nmine = my_codec:Codec\n")
    (tmp_path / "my_codec.py").write_text("STEP = 1")
    monkeypatch.syspath_prepend(tmp_path)
    before = store.code_fingerprint.__wrapped__()
    assert store.code_fingerprint.__wrapped__() == before
    (tmp_path / "my_codec.py").write_text("STEP = 20")
    assert store.code_fingerprint.__wrapped__() != before


def test_a_worker_with_other_code_refuses():
    task = Task("", square, (3, []))
    assert "another version" in perform_for("other source", task)
    assert store.unpack_result(perform_for(store.source_digest(), task)) == 9


def test_a_script_needs_no_main_guard_and_its_workers_end_with_it(tmp_path):
    (tmp_path / "pids").mkdir()
    (tmp_path / "script.py").write_text(
        "from pathlib import Path\nfrom emulator.sweep import Runner, Task\nfrom tests.sweep_tasks import hang\n"
        "with Runner(jobs=2) as runner:\n    runner.run([Task('', hang, (Path('pids'),)) for _ in range(2)])\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, env=environment) as script:
        try:
            until(lambda: len(list((tmp_path / "pids").iterdir())) == 2, 120)
            workers = psutil.Process(script.pid).children(recursive=True)
        finally:
            script.kill()
    assert len(workers) == 1
    assert until(lambda: all_ended(workers))


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(SettingsError, match=r"mlcf-link\[cluster\]"), Runner(cluster="tcp://127.0.0.1:1"):
        pass
