"""The direct link against the real service, and every figure of a scenario against a value worked out here."""

import json
import socket

import numpy as np
import pytest

from common.evaluation.scoring import round_trip
from common.mimo.metrics import squared_cosine_similarity
from emulator.scenario import Scenario, run_scenario
from emulator.scenario.population import populate
from emulator.scenario.runner import open_station, train_for, training_key
from tests.helpers import mlcf
from tests.servers import free_port

pytestmark = pytest.mark.usefixtures("toy_codecs")
BASE = {"slots": 20, "channel": {"antennas": 16, "subcarriers": 12}, "training": {"codec": "pca", "snapshots": 200}}
CASES = {
    "plain": {"precoding": {"regularized": True}, "feedback": {"period": 2, "delay": 1, "loss": 0.3}},
    "scheduled": {"ues": [{"count": 7}, {"name": "far", "count": 5, "path_loss_db": 10, "estimation_snr_db": 10}]},
    "the BS chooses ranks": {"ues": [{"count": 2, "rx": 2}], "feedback": {"rank": "auto"}, "snr_db": 20},
    "UEs choose ranks": {
        "ues": [{"count": 5, "rx": 4, "profile": "C"}],
        "training": {"codec": "beam", "snapshots": 50},
        "feedback": {"rank": "auto", "period": 3},
    },
    "memory and prediction": {
        "ues": [{"count": 2, "random_phase": True}],
        "training": {"codec": "delta", "memory": True, "snapshots": 20},
        "feedback": {"period": 2, "delay": 3, "loss": 0.2, "predict": "auto", "warm_up": 10},
    },
    "drift": {
        "slots": 60,
        "changes": [{"slot": 10, "profile": "C"}],
        "training": {"codec": "pca", "ratio": "1/8", "snapshots": 200},
        "lifecycle": {"sample_period": 2, "window": 12, "retrain": True, "samples": 50, "push_delay": 3},
    },
}


@pytest.fixture(scope="module")
def bench():
    with open_station() as bench:
        yield bench


def assert_same(first, second, place=""):
    if isinstance(first, dict):
        assert first.keys() == second.keys(), place
        for key in first:
            assert_same(first[key], second[key], f"{place}.{key}")
    elif isinstance(first, list):
        for at, pair in enumerate(zip(first, second, strict=True)):
            assert_same(*pair, f"{place}[{at}]")
    else:
        assert first == (pytest.approx(second, abs=1e-9) if isinstance(second, float) else second), place


@pytest.mark.parametrize("case", CASES)
def test_both_links_give_the_same_result(bench, case):
    scenario = Scenario.model_validate(BASE | CASES[case])
    model = None if case == "plain" else train_for(scenario)
    direct = run_scenario(scenario, model=model)
    with bench.run(scenario, model=model) as finished:
        assert_same(json.loads(json.dumps(direct)), finished.result)
    assert direct["reports_refused"] == direct["reports_dropped"] == 0
    assert ("swapped" in [event["kind"] for event in direct["events"]]) == (case == "drift")
    assert (direct["layers_per_slot"] > direct["served_per_slot"]) == ("rank" in case)


def test_every_figure_has_its_own_value():
    groups = [{"count": 2}, {"name": "far", "path_loss_db": 15}]
    settings = {"ues": groups, "slot_ms": 0.5, "feedback": {"delay": 2}, "precoding": {"regularized": True}}
    scenario = Scenario.model_validate(BASE | settings | {"lifecycle": {"sample_period": 10}})
    model = train_for(scenario)
    result = run_scenario(scenario, model=model)
    with populate(scenario, hold_back=True) as population:
        true = np.array([[member.truth(slot) for slot in range(-2, 20)] for member in population.members], complex)
    now, known = true[:, 2:], np.array([round_trip(model, ue[:-2]).channels for ue in true])

    def rates(rows):
        h, actual = (each[:, :, 0].transpose(1, 2, 0, 3) for each in (rows, now))
        p = h.conj().mT @ np.linalg.inv(h @ h.conj().mT + 3 / 10 * np.eye(3))
        power = abs(actual @ (p / np.linalg.norm(p, axis=-2, keepdims=True))) ** 2 / 3
        signal = np.diagonal(power, axis1=-2, axis2=-1)
        return np.log2(1 + signal / (power.sum(axis=-1) - signal + 0.1)).mean(axis=(0, 1))

    achieved = rates(known)
    aged = np.sum(abs(now - known) ** 2, axis=(2, 3, 4)) / np.sum(abs(now) ** 2, axis=(2, 3, 4))
    bits, wire = 16 + 2 * 8 + 4 * 2 * 16, len(model.encode(now[0, 0]).to_bytes())
    sample = len(b"\x82\xa4slot\0\xa7channel\x83\xa5dtype\xa3<c8\xa5shape\x93\1\x0c\x10\xa4data\xc5\6\0") + 8 * 12 * 16
    expected = {
        "achieved": achieved.sum(),
        "perfect": rates(now).sum(),
        "fairness": achieved.sum() ** 2 / (3 * np.sum(achieved**2)),
        "ue_rate_p5": min(achieved) + 0.1 * (np.median(achieved) - min(achieved)),
        "aged_nmse_db": 10 * np.log10(aged.mean()),
        "payload_bits": bits,
        "report_bytes": wire,
        "sample_bps": 3 * 200 * 8 * sample,
        "feedback_bps": 3 * 2000 * bits + 3 * 200 * 8 * sample,
        "wire_bps": 3 * 2000 * 8 * wire + 3 * 200 * 8 * sample,
        "served_per_slot": 3,
        "layers_per_slot": 3,
        "reports_sent": 60,
        "reports_delivered": 60,
    }
    assert {key: result[key] for key in expected} == pytest.approx(expected)
    assert result["fairness"] < 0.9


def test_a_change_of_speed_makes_no_jump():
    settings = {"slots": 300, "ues": [{"speed_kmh": 3}], "changes": [{"slot": 200, "speed_kmh": 4}]}
    with populate(Scenario.model_validate(BASE | settings), hold_back=True) as population:
        h = np.array([population.members[0].truth(slot).ravel() for slot in range(198, 203)])
    steps = np.linalg.norm(np.diff(h, axis=0), axis=1)
    assert steps / steps[0] == pytest.approx([1, 1, 4 / 3, 4 / 3], rel=0.1)


def test_prediction_aims_at_the_slots_of_use():
    def achieved(predict):
        feedback = {"period": 3, "delay": 2, "predict": predict, "warm_up": 60, "bits": 8}
        training = BASE["training"] | {"ratio": "1/2"}
        return run_scenario(Scenario.model_validate(BASE | {"feedback": feedback, "training": training}))["achieved"]

    assert achieved(0) < achieved(1) < achieved("auto") == achieved(3) > achieved(7)


def test_only_what_changes_the_model_changes_the_training_key():
    def key(**settings):
        return training_key(Scenario.model_validate(BASE | settings))

    assert key() == key(feedback={"delay": 3}, ues=[{"count": 9, "speed_kmh": 3}], slots=7)
    assert len({key(), key(seed=1), key(ues=[{"profile": "B"}]), key(training={"codec": "pca"})}) == 4


def test_the_demo_takes_a_port(tmp_path):
    port = free_port()
    done = mlcf("demo", "--port", port, "--codec", "pca", "--slots", 2, "--json", cwd=tmp_path)
    assert f"http://127.0.0.1:{port}" in done.stderr
    with socket.create_server(("127.0.0.1", port)):
        assert str(port) in mlcf("demo", "--port", port, cwd=tmp_path, status=2).stderr


def test_directions_are_also_scored_in_the_slots_of_use():
    settings = {"training": {"codec": "beam", "snapshots": 50}, "feedback": {"delay": 3}, "ues": [{"count": 1}]}
    scenario = Scenario.model_validate(BASE | settings)
    model = train_for(scenario)
    with populate(scenario, hold_back=True) as population:
        true = np.array([population.members[0].truth(slot) for slot in range(-3, 20)])
    known, result = round_trip(model, true[:-3]).channels, run_scenario(scenario, model=model)
    expected = [squared_cosine_similarity(each, known).mean() for each in (true[:-3], true[3:])]
    assert [result["sgcs"], result["aged_sgcs"]] == pytest.approx(expected)
