"""A message holds its settings as data, and each front end spells them."""

import ast
import pickle
import re

import numpy as np
import pytest

import mlcf_link as ml
from common import DataError, SettingsError, open_csi
from common.core.messages import Message, Setting, as_flag, as_key, as_keyword, setting, spelled
from emulator.scenario import Scenario, run_scenario
from emulator.sweep.store import pack_result, unpack_result
from tests.helpers import ROOT


def test_each_spelling_leaves_a_users_text_alone():
    error = DataError(
        f"--ports 2x1.npy needs {setting('ports', '8x2')}, {setting('subband_rows', 1)} or {setting('var')}"
    )
    assert error.settings == [Setting("ports", "8x2"), Setting("subband_rows", "1"), Setting("var")]
    assert (
        str(error) == spelled(error.message, as_flag) == "--ports 2x1.npy needs --ports 8x2, --subband-rows 1 or --var"
    )
    assert spelled(error.message, as_key) == "--ports 2x1.npy needs `ports=8x2`, `subband_rows=1` or `var`"
    assert spelled(error.message, as_keyword) == '--ports 2x1.npy needs `ports="8x2"`, `subband_rows=1` or `var`'


def test_settings_survive_quoting_and_other_processes(tmp_path):
    np.savez(tmp_path / "two.npz", a=np.ones((4, 8, 4), complex), b=np.ones((4, 8, 4), complex))
    with pytest.raises(DataError) as caught:
        open_csi(tmp_path / "two.npz")
    assert caught.value.settings == pickle.loads(pickle.dumps(caught.value)).settings == [Setting("var", "NAME")]
    result = unpack_result(pack_result({"notes": [Message(setting("axes"))], "pair": (1, np.float64(2))}))
    assert (spelled(result["notes"][0], as_key), result["pair"]) == ("`axes`", [1, 2.0])


def test_python_gets_keywords_also_from_a_worker():
    drops = ml.generate(60, seed=0, subcarriers=8, antennas=8)
    with pytest.raises(SettingsError, match=r'`ports="3x1"` means 6 antennas') as caught:
        ml.compare(drops, codecs="type1", ports="3x1", jobs=2)
    assert "--" not in str(caught.value)


def test_common_spells_no_flag_and_prints_nothing():
    for path in (ROOT / "common").rglob("*.py"):
        tree = ast.parse(path.read_text())
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            assert not (isinstance(node, ast.Name) and node.id == "print"), path
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                assert not re.search(r"--[a-z]", re.sub(r"mlcf \w+ --", "", node.value)), (path, node.value)


def test_a_scenario_logs_its_notes_and_prints_none(capsys, caplog):
    settings = {"slots": 1, "training": {"codec": "dft"}, "ues": [{"indoor_share": 0.1}]}
    with caplog.at_level("INFO", "mlcf"):
        run_scenario(Scenario.model_validate(settings))
    assert "indoor_share has no effect" in caplog.text
    assert capsys.readouterr() == ("", "")
