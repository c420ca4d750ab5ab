"""A user's own drop: however it was saved, it is read as the same network, or a message names the doubt."""

import json
import warnings

import numpy as np
import pytest
from scipy.io import savemat

import mlcf_link as ml
from common import ChannelConfig
from common.cautions.panel import panel_cautions
from common.core.snapshots import SnapshotArray
from common.link.tables import transport_block_bits
from emulator.cli import main
from emulator.network import NetworkPlan
from emulator.network.drop_file import on_file, open_drop
from emulator.network.plan import DropOptions

SMALL = {"preset": "urban", "antennas": 8, "rx": 2, "subcarriers": 24}


def traced(ues=12, cells=3, rx=2, rows=24, tx=16, step_khz=180):
    """[ue, cell, rx, row, tx]: six paths on a linear array, at -90 dB to the own cell and -108 dB to the others."""
    rng, shape = np.random.default_rng(0), (ues, cells, 6)
    angles = rng.uniform(-1, 1, (ues, cells, 1)) + 0.1 * rng.standard_normal(shape)
    loss_db = np.where(np.arange(ues)[:, None] % cells == np.arange(cells), 90, 108)[..., None]
    gains = rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.exp(-np.arange(6) / 2) * 10 ** (-loss_db / 20)
    at_ue = np.exp(1j * np.pi * rng.uniform(-1, 1, (*shape, 1)) * np.arange(rx))
    turns = np.exp(-2j * np.pi * rng.uniform(0, 3e-4, (*shape, 1)) * step_khz * np.arange(rows))
    at_bs = np.exp(1j * np.pi * np.sin(angles)[..., None] * np.arange(tx))
    return np.einsum("ucp,ucpr,ucpk,ucpt->ucrkt", gains, at_ue, turns, at_bs).astype(np.complex64)


H = traced()


@pytest.fixture(autouse=True)
def _own_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def read(values=None, path="drop.npy", rank=1, spacing=None, **options):
    """The array that the simulation gets, and the drop's record and cautions."""
    if values is not None:
        np.save(path, values)
    reading = DropOptions(**options, channel={"spacing_khz": spacing} if spacing else {})
    with on_file(NetworkPlan(channels=path, rank=rank, reading=reading)) as (plan, drop):
        return np.array(open_drop(plan.channels)), drop.record | {"rank": plan.rank}, " ".join(drop.cautions)


def study(channels, codecs="ideal", **settings):
    """The result, and all that was warned of."""
    with warnings.catch_warnings(record=True, action="always") as said:
        result = ml.network(channels=channels, codecs=codecs, **{"slots": 5, "warm_up": 5, "jobs": 1} | settings)
    return result, " ".join(str(each.message) for each in said)


def with_time(values):
    """Sionna RT's order, with a second time that differs from the first."""
    return np.stack([values, 2 * values], axis=-2).transpose(0, 2, 1, 5, 4, 3)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (H, {}),
        (H.transpose(0, 2, 1, 4, 3), {"axes": "ue,rx,cell,tx,subcarrier"}),
        (H.transpose(1, 0, 2, 4, 3), {"layout": "deepmimo"}),
        (with_time(H), {"layout": "sionna"}),
        (np.stack([with_time(H), 3 * with_time(H)]), {"layout": "sionna"}),
        (with_time(H).transpose(2, 3, 0, 1, 4, 5), {"layout": "sionna", "uplink": True}),
        (H.reshape(3, 4, 3, 2, 24, 16), {"axes": "ue,ue,cell,rx,subcarrier,tx"}),
        (H.view(np.float32).reshape(12, -1), {"reshape": "12,3,2,24,16,2", "axes": "ue,cell,rx,subcarrier,tx,reim"}),
        (H[..., np.arange(16).reshape(2, 8).T.ravel()], {"port_order": "interleaved"}),
        (np.insert(H, 12, 1e-4, axis=3), {"drop_subcarriers": "12"}),
        (H.astype(complex) + 0.5 + 0.5j, {"offset": 0.5}),
        (np.fft.ifft(H, axis=3), {"axes": "ue,cell,rx,delay,tx"}),
        (H / np.sqrt(512), {"gain_db": 10 * np.log10(512)}),
    ],
)
def test_every_option_of_the_reader_gives_the_same_drop(values, options):
    found, record, cautions = read(values, **options)
    np.testing.assert_allclose(found, H, atol=1e-10)
    assert (record["shape"], cautions) == (list(H.shape), "")


def test_cells_may_be_the_files_of_a_folder_or_the_columns_of_a_cell_array(tmp_path):
    (tmp_path / "stations").mkdir()
    links = np.empty(H.shape[:2], object)
    for ue, cell in np.ndindex(links.shape):
        links[ue, cell] = H[ue, cell].transpose(0, 2, 1)
        np.save(f"stations/bs{cell}.npy", H[:, cell].transpose(0, 1, 3, 2))
    savemat("links.mat", {"H": links, "other": H[0, 0]})
    assert np.array_equal(read(path="stations", layout="deepmimo")[0], H)
    assert np.array_equal(read(path="links.mat", var="H", layout="quadriga")[0], H)


@pytest.mark.parametrize("order", ["ue,rx,cell,tx,subcarrier", "cell,ue,rx,tx,subcarrier", "ue,rx,cell,subcarrier,tx"])
def test_another_order_of_the_axes_is_asked_about_with_the_right_one(order):
    values = H.transpose([["ue", "cell", "rx", "subcarrier", "tx"].index(name) for name in order.split(",")])
    assert f"are the axes swapped? The values suggest --axes {order}," in read(values)[2]
    assert "swapped" not in read(values, axes="ue,cell,rx,subcarrier,tx")[2]


def test_a_layout_is_doubted_if_its_rows_and_ports_are_others():
    assert "The values suggest --axes ue,cell,rx,subcarrier,tx" in read(H, layout="matlab")[2]
    assert read(with_time(H[:, :, :1]), layout="sionna")[2] == ""


def test_a_refusal_offers_the_axes_too():
    with pytest.raises(ml.MlcfError, match=r"at most 8 rx antennas, not 12\. Also, .* ue,rx,cell,tx,subcarrier,"):
        read(traced(ues=24, cells=12).transpose(0, 2, 1, 4, 3))
    with pytest.raises(ml.MlcfError, match=r"suggest --axes ue,rx,cell,tx,subcarrier,.* do not tell UEs from cells"):
        read(traced(ues=18, cells=21).transpose(0, 2, 1, 4, 3))
    with pytest.raises(ml.MlcfError, match="If Sionna wrote it, use --layout sionna"):
        read(with_time(H))
    with pytest.raises(ml.MlcfError, match="what the axis of length 3 counts"):
        read(H, axes="snapshot,snapshot,rx,subcarrier,tx")
    with pytest.raises(ml.MlcfError, match=r"path loss is missing.* remove it with --offset auto"):
        read(H.astype(complex) + 0.5 + 0.5j)


def test_subcarriers_become_resource_blocks_or_are_asked_about():
    values = traced(rows=125, step_khz=15)
    assert "Are the 125 rows subcarriers?" in read(values)[2]
    assert read(values, spacing=180)[2] == ""
    found, _, cautions = read(values, spacing=15)
    assert np.array_equal(found, values[:, :, :, 6:120:12]) and not cautions
    # Blocks of 180 kHz hold 9 rows of 20 kHz.
    assert np.array_equal(read(values, spacing=20)[0], values[:, :, :, 4:117:9])
    assert "Are the 128 rows subcarriers?" in read(traced(rows=128))[2]
    with pytest.raises(ml.MlcfError, match=r"make 612 resource blocks.* --spacing 15"):
        read(traced(ues=3, rows=612, step_khz=30))


def test_guard_and_dc_rows_are_left_out():
    found, record, cautions = read(np.pad(H, [(0, 0)] * 3 + [(1, 4), (0, 0)], constant_values=1e-9))
    assert np.array_equal(found, H) and record["dead_rows"] == [0, 25, 26, 27, 28] and "rows 0,25:29" in cautions
    values = np.pad(traced(rows=48, step_khz=15), [(0, 0)] * 3 + [(8, 8), (0, 0)])
    values[:, :, :, 8 + 30] = 0
    assert np.array_equal(read(values, spacing=15)[0], values[:, :, :, 8 + np.array([6, 18, 29, 42])])


def test_the_rank_follows_the_layers_that_the_channels_have():
    single = H[:, :, [0, 0]]
    _, record, cautions = read(single, rank=2)
    assert record["rank"] == 1 and "No UE's channel has 2 layers" in cautions
    _, record, cautions = read(np.concatenate([single[:6], H[6:]]), rank=2)
    assert record["rank"] == 2 and "50% of the UEs" in cautions and "--rank auto" in cautions
    assert read(H, rank=2)[2] == ""


def test_the_output_gives_the_gains_and_snrs_and_asks_about_a_low_level():
    levels_db = np.linspace(-130, -110, 21)
    values = traced(ues=21, cells=1)
    values *= (10 ** (levels_db / 20) / np.sqrt(np.mean(np.abs(values) ** 2, axis=(1, 2, 3, 4)))).reshape(
        -1, 1, 1, 1, 1
    )
    _, record, cautions = read(values)
    noise_dbm = -174 + 10 * np.log10(9.36e6) + 9
    assert record["gains_db"] == pytest.approx([-129, -120, -111], abs=1e-3) and not cautions
    assert record["snrs_db"] == pytest.approx(np.array([-129, -120, -111]) + 41 - noise_dbm, abs=1e-3)
    assert "DeepMIMO divides" in read(values / np.sqrt(512))[2]


@pytest.mark.parametrize(("blocks", "spacing", "mhz"), [(273, 360, 100), (106, 180, 20), (66, 1440, 100)])
def test_the_bandwidth_is_the_carriers_nominal_width(blocks, spacing, mhz):
    cable = np.broadcast_to(1e-3 * np.eye(2, dtype=np.complex64)[:, None], (1, 1, 2, blocks, 2))
    result, _ = study(cable, rank=2, spacing=spacing, warm_up=10)
    elements = round(168 * (1 - result.results[0]["overhead"]))
    bits_a_second = transport_block_bits(27, elements, blocks, 2) * 1000 * spacing / 180
    assert result.bandwidth_mhz == mhz and result.results[0]["cell_se"] == pytest.approx(bits_a_second / mhz / 1e6)


@pytest.mark.parametrize(
    ("channel", "true"), [({}, (8, 2)), ({"panel_rows": 1}, (16, 1)), ({"panel_rows": 4, "profile": "D"}, (4, 4))]
)
def test_the_values_speak_against_every_panel_but_their_own(channel, true):
    data = SnapshotArray(ml.generate(12, preset="urban", subcarriers=12, seed=1, estimation_snr=10, **channel))
    for panel in (16, 1), (8, 2), (4, 4), (2, 8):
        said = " ".join(panel_cautions(data, [panel]))
        assert said == "" if panel == true else "--ports {}x{}".format(*true) in said
    noise = np.random.default_rng(0).standard_normal((12, 2, 12, 32, 2)).view(complex)[..., 0]
    assert panel_cautions(SnapshotArray(noise), [(16, 1), (8, 2)]) == []


def test_a_network_and_a_comparison_name_the_panel_and_doubt_a_wrong_one():
    assumed, said = study(H, "type1")
    assert "4x2 ports in two polarizations (assumed" in repr(assumed) and '`ports="8x1"`' in said
    stated, _ = study(H, "type1", ports="8x1")
    assert stated.drop["panel"] == {"polarizations": 2, "columns": 8, "rows": 1}
    assert not any("panel" in caution for caution in stated.cautions)
    planar = ml.generate(60, seed=1, **SMALL)
    with pytest.warns(ml.MlcfWarning, match='taken as 4x1, but the values speak for 2x2.*`ports="2x2"`'):
        assert "take the panel as 4x1" in repr(ml.compare(planar, codecs="type1", budgets=64, jobs=1))


def test_a_model_of_the_site_is_judged_on_the_site():
    """Its channels lie in 4 of 8 beams, and the model sends those without loss, so it does as well as `ideal`."""
    beams = (np.fft.fft(np.eye(8)) / np.sqrt(8))[:, :4].astype(np.complex64)
    inside = beams.conj() @ beams.T
    model = ml.wrap(
        lambda rows: np.ascontiguousarray(rows @ beams.conj()).view(np.float32).reshape(len(rows), -1),
        lambda latent: np.ascontiguousarray(latent, np.float32).view(np.complex64).reshape(len(latent), 6, 4) @ beams.T,
        like=ml.generate(50, seed=2, **SMALL) @ inside,
        bits="float",
    )
    ideal, own = study(traced(tx=8) @ inside, model={"own": model}, slots=30)[0].results
    assert own["sgcs"] == pytest.approx(1, abs=1e-4) and own["cell_se"] > 0.98 * ideal["cell_se"]


def test_no_codec_learns_from_the_links_that_score_it():
    values = traced(ues=60, cells=1, tx=8)
    normalized = values[:, 0] / np.linalg.norm(values.reshape(60, -1), axis=1).reshape(-1, 1, 1, 1)
    with warnings.catch_warnings(action="ignore"):
        models = {"seen": ml.train(normalized[:30], codec="pca"), "other": ml.train(normalized[30:], codec="pca")}
    result, _ = study(values[:12], "pca", model=models, samples=200, budget=200)
    assert [each.split(":")[0] for each in result.cautions if "was trained on this" in each] == ["seen"]
    elsewhere, _ = study(values[12:24], "pca", samples=200, budget=200)
    assert elsewhere.results[0]["model"] == result.results[0]["model"]
    assert elsewhere.results[0]["sgcs"] != result.results[0]["sgcs"]


def test_a_codebook_on_a_file_owes_nothing_to_the_generator_and_takes_its_combination():
    values = traced(ues=6, tx=8)
    usual, _ = study(values, "etype2", combination=2, rank="auto")
    other, said = study(values, "etype2", combination=2, rank="auto", profile="umi", indoor_share=0)
    assert other.results == usual.results and usual.results[0]["setting"] == {"combination": 2}
    assert "`profile` has no effect" in said and "`indoor_share` has no effect" in said


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"memory": True}, "none of these codecs has the option memory"),
        ({"extra": {"combination": 6}}, "option combination, so it only sets the default `budget`"),
        ({"samples": 100}, "none of these codecs has the option samples"),
        ({"target": "channel"}, "`target` has no effect"),
        ({"speed": 100}, "`speed` has no effect"),
        ({"max_layers": 20}, "`max_layers` has no effect"),
        ({"budget": 100}, "`budget` has no effect"),
    ],
)
def test_a_flag_that_changes_nothing_is_warned_of(settings, warning):
    assert warning in study(H[:6], **settings)[1]


def test_flags_that_agree_with_the_file_draw_no_warning():
    said = study(H, rx=2, antennas=16, subcarriers=24, spacing=180, ports="8x1", drops=1)[1]
    assert "no effect" not in said and "none of these" not in said


def test_the_command_reads_as_python_does_and_resumes_a_converted_file(capsys, monkeypatch):
    monkeypatch.setattr("emulator.output.console.print_notices", lambda: None)  # it would outlast the test
    monkeypatch.setattr("signal.signal", lambda *_: None)
    np.savez("drop.npz", h=with_time(H) / 10)
    flags = ["network", "--channels=drop.npz", "--layout=sionna", "--codecs=ideal", "--slots=5", "--warm-up=5"]

    def run(gain_db):
        assert main([*flags, "--gain-db", gain_db, "--jobs=1", "--out=out", "--json"]) == 0
        return capsys.readouterr()

    monkeypatch.setattr("emulator.network.report.save", lambda *_: None)  # plots take longest
    first, again, weaker = run("20"), run("20"), run("-25")
    document = json.loads(first.out)
    assert document["results"][0]["cell_se"] == pytest.approx(study(H)[0].results[0]["cell_se"], rel=0.01)
    assert document["settings"]["channels"].endswith("drop.npz")
    assert "only the first of 2 along time" in document["drop"]["description"][0]
    assert again.out == first.out and "Took 2 finished" in again.err
    assert json.loads(weaker.out)["results"][0]["cell_se"] < document["results"][0]["cell_se"]


def test_the_help_gives_the_defaults_of_the_urban_preset(capsys):
    with pytest.raises(SystemExit):
        main(["network", "--help"])
    text, urban = " ".join(capsys.readouterr().out.split()), ChannelConfig(preset="urban")
    for words in f"UE antennas (default: {urban.rx})", "micro (default: uma)", "carrier frequency (default: 2)":
        assert words in text
