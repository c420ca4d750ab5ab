"""What scenarios, scores and messages make of files with time, directions or angles, and of damaged ones."""

import json
from functools import cache

import numpy as np
import pytest
import scipy.io

import mlcf_link as ml
from common import ReportError, SettingsError
from common.core.types import Step
from common.mimo.metrics import subband_layers
from common.training.holdout import validation_start
from emulator.cli import main
from emulator.output import console
from emulator.scenario import Scenario
from emulator.scenario.population import populate
from tests.common.test_csi_advice import as_csinet, drops, scaled
from tests.common.test_csi_tracks import moving

pytestmark = pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    return run


@cache
def codebook():
    return ml.train(drops(), codec="type1")


def numbered(tmp_path, tracks, times, **reading):
    """A group that reads tracks in which the phase of a snapshot is 0.001 of its position."""
    places = np.arange(tracks * times).reshape(tracks, 1, 1, 1, times)
    np.save(tmp_path / "h.npy", np.exp(0.001j * places) * np.ones((4, 6, 1)))
    return {"file": tmp_path / "h.npy", **(reading or {"axes": "track,rx,tx,subcarrier,time"})}


def places_of(snapshots):
    return (1000 * np.angle(np.array(snapshots)[:, 0, 0, 0])).round().astype(int).tolist()


@pytest.mark.parametrize("reading", [{}, {"layout": "deepmimo"}])
@pytest.mark.parametrize(
    ("ues", "hold_back", "starts"),
    [(3, False, [0, 80, 200]), (3, True, [200, 240, 280]), (5, True, [200, 220, 240, 260, 280])],
)
def test_a_ue_keeps_to_one_track_from_its_warm_up_on(tmp_path, reading, ues, hold_back, starts):
    group = numbered(tmp_path, 8, 40, **reading) | {"count": ues}
    with populate(Scenario(slots=16, feedback={"delay": 4}, ues=[group]), hold_back=hold_back) as population:
        for member, start in zip(population.members, starts, strict=True):
            assert places_of([member.truth(slot) for slot in range(-4, 16)]) == list(range(start, start + 20))
        assert not any("turns round" in caution for caution in population.cautions({})["cautions"])
        if hold_back:
            tracks = [place // 40 for place in places_of(population.training_set())]
            boundary = validation_start(len(tracks))
            assert (set(tracks[:boundary]), set(tracks[boundary:])) == ({0, 1, 2, 3}, {4})


def test_a_ue_turns_round_at_the_end_of_its_track_and_the_result_says_so(tmp_path):
    with populate(Scenario(slots=9, ues=[numbered(tmp_path, 2, 4)]), hold_back=False) as population:
        assert places_of([population.members[0].truth(slot) for slot in range(9)]) == [0, 1, 2, 3, 2, 1, 0, 1, 2]
        assert any("take 9 slots, but each UE has only 4" in each for each in population.cautions({})["cautions"])


def test_a_time_series_without_a_time_axis_does_not_wrap_round_either(tmp_path):
    series = moving(1, 40)[0]
    np.save(tmp_path / "h.npy", series)
    scenario = Scenario(feedback={"delay": 2}, ues=[{"file": tmp_path / "h.npy"}])
    with populate(scenario, hold_back=False) as population:
        for slot, time in (-2, 0), (37, 39), (38, 38):
            np.testing.assert_allclose(np.angle(population.members[0].truth(slot) / series[time]), 0, atol=1e-5)


def test_codebooks_on_angles_get_a_caution_in_the_result(command):
    scipy.io.savemat("ht.mat", {"HT": as_csinet(np.fft.fft(scaled(drops(80, antennas=32, subcarriers=32))), 0.5)})
    np.save("angles.npy", np.fft.fft(drops(80, antennas=32, subcarriers=32)))
    np.save("antennas.npy", drops(80, antennas=32, subcarriers=32))
    command("train", "antennas.npy", "--codec", "type1", "--out", "m")
    for file, is_angles in ("ht.mat", True), ("angles.npy", True), ("antennas.npy", False):
        result = json.loads(command("evaluate", "m", file, "--json").out)
        assert ["holds angles" in caution for caution in result["cautions"]] == [True] * is_angles
        assert not result["scored_on_training_data"]
    compared = command("compare", "ht.mat", "--codecs", "type1,pca", "--budgets", 128, "--jobs", 1, "--json")
    assert any("the beams of type1 are" in caution for caution in json.loads(compared.out)["cautions"])


def test_swapped_eigenvectors_get_a_caution_from_a_file_and_from_memory(command):
    swapped = subband_layers(drops(60, antennas=32, subcarriers=48), 1)[0][:, 0].mT
    np.save("w.npy", swapped)
    trained = command("train", "w.npy", "--codec", "type1", "--subband-rows", 1, "--out", "m", "--json")
    assert any("--axes snapshot,tx,subband" in each for each in json.loads(trained.out)["training"]["cautions"])
    for values, is_swapped in (swapped, True), (swapped.mT, False):
        cautions = ml.train(values, codec="type1", subband_rows=1).training["cautions"]
        assert any("may be swapped" in caution for caution in cautions) == is_swapped


def test_a_cut_report_file_says_that_a_track_is_short(command, tmp_path):
    ml.save_model(codebook(), "m")
    reports = [report.to_bytes() for report in ml.encode(codebook(), moving(3, 5))]
    for count, shape in (15, (3, 5, 1, 24, 16)), (13, (13, 24, 16)):
        (tmp_path / "r").write_bytes(b"".join(reports[:count]))
        said = command("decode", "m", "r", "--out", "h.npy").err
        assert ("track 3 of 3 is short: it has 3 reports" in said, np.load("h.npy").shape) == (count < 15, shape)


def test_a_file_of_junk_is_refused_with_a_reason(tmp_path):
    (tmp_path / "r").write_bytes(b"\xc1" * 40)
    with pytest.raises(ReportError, match="cannot be read: it is not msgpack"):
        ml.decode(codebook(), tmp_path / "r")


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("ue --bs http://127.0.0.1:1 --count 1000000000", "--count"),
        ("ue --bs http://127.0.0.1:1 --name a/b", "--name"),
        ("demo --ues 1000000000", "--ues"),
        ("demo --loss 2", "--loss"),
        ("compare --preset urban --estimation-snr 1e9", "--estimation-snr"),
        ("compare --preset urban --budgets 999999999999", "--budgets"),
    ],
)
def test_a_message_names_the_flag_that_was_typed(command, words, flag):
    assert command(*words.split(), "--json", status=2).err.startswith(f"mlcf: error: {flag}: ")


def test_channels_that_cannot_fit_in_memory_are_refused():
    with pytest.raises(SettingsError, match="does not fit in memory"):
        ml.generate(10**9, tracks=10**9)


def test_long_work_tells_how_long_it_will_take(monkeypatch, capsys):
    with console.progress_bar() as progress:
        for slot in range(1, 2000):
            monkeypatch.setattr(console, "time", type("Clock", (), {"monotonic": lambda at=slot: at / 100}))
            progress(Step("slots", slot, 10**6))
    first, second = capsys.readouterr().err.splitlines()
    assert first == "slots: 1/1000000" and second.endswith("about 2.8 hours left")


def test_a_stage_that_comes_again_is_timed_afresh(monkeypatch, capsys):
    with console.progress_bar() as progress:
        for now, done in (0, 78), (1, 8000), (60, 78), (61, 2000):
            monkeypatch.setattr(console, "time", type("Clock", (), {"monotonic": lambda at=now: at}))
            progress(Step("reading", done, 8000))
    assert capsys.readouterr().err.splitlines()[-1] == "reading: 2000/8000"
