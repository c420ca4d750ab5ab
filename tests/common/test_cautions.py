"""What data gives away, against closed forms, and which figures mean nothing."""

import re

import numpy as np
import pytest

from common import ChannelConfig, DataError, ReadOptions, Spec, TrainOptions, draw_drops, load_model, open_csi, train
from common.cautions.figures import TOO_ALIKE, assess, share_of_perfect, why_no_share
from common.cautions.giveaway import measure_giveaway, trivial_errors
from common.cautions.scenes import repeated_share
from common.feedback.model import require_fit
from common.mimo.metrics import subband_directions, unit_power
from tests.common.test_csi import channels, read
from tests.common.test_csi_advice import drops
from tests.helpers import mlcf, outside_file

PCA = TrainOptions(codec="pca")


def cautions(data, subband_rows=4):
    return " ".join(assess(data, subband_rows).cautions)


@pytest.mark.parametrize("noise_db", [-20, -10, 0])
def test_a_fixed_part_scores_the_share_of_the_rest(noise_db):
    fixed, noise = channels(1, 2, 24, 16, seed=1), 10 ** (noise_db / 20) * channels(200, 2, 24, 16)
    rest = 1 / (1 + np.mean(np.abs(fixed) ** 2) / np.mean(np.abs(noise) ** 2))
    still = measure_giveaway(fixed + noise)
    assert [still.mean_nmse_db, still.pattern_nmse_db] == pytest.approx([10 * np.log10(rest)] * 2, abs=0.15)
    assert still.share == pytest.approx(1 - rest, abs=0.01)

    gain, delay = channels(200, 1, 1, 1, seed=2), np.random.default_rng(3).random((200, 1, 1, 1))
    measured = measure_giveaway((fixed + noise) * gain * np.exp(2j * np.pi * delay * np.arange(24)[:, None]))
    assert measured.mean_nmse_db == pytest.approx(0, abs=0.1)
    assert measured.pattern_nmse_db == pytest.approx(10 * np.log10(rest), abs=0.7)


def test_independent_snapshots_give_nothing_away_however_few():
    assert measure_giveaway(channels(8, 1, 24, 16)).share == pytest.approx(0, abs=0.02)
    assert measure_giveaway(channels(7, 1, 24, 16)) is None


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_each_cause_is_named_at_any_scale(scale):
    clean = drops().astype(complex) / np.abs(drops()).std()
    guards = clean.copy()
    guards[:, :, [0, 11, 12, 13]] = 2 - 1j
    still = (clean[:1] + 0.05 * channels(*clean.shape)) * np.exp(1j * np.arange(40))[:, None, None, None]
    still_with_guards = np.where(np.arange(24)[:, None] == 5, 100, clean[:1] + 0.05 * channels(*clean.shape))
    assert cautions(scale * clean) == ""
    assert "--offset auto" in cautions(scale * (clean + 3 + 3j))
    assert "--offset auto" in cautions(scale * (clean + 100))
    assert cautions(scale * guards).endswith("--drop-subcarriers 0,11:14")
    assert "hardly moves" in cautions(scale * still)
    assert cautions(scale * still_with_guards).endswith("--drop-subcarriers 5")


def urban(count=240):
    return draw_drops(ChannelConfig(profile="uma", subcarriers=24, antennas=16), count, np.random.default_rng(5))


def test_an_offset_in_the_real_parts_is_told_from_a_ray_by_its_value_or_by_the_fading():
    path_loss = 10 ** np.random.default_rng(0).uniform(-2, 0, (240, 1, 1, 1))
    assert "not centred on 0 but on 8" in cautions(urban() + 8)
    assert "--offset auto" in cautions(unit_power(urban()) + 3.3)
    assert "--offset auto" in cautions(path_loss * urban() + 0.42)
    assert cautions(urban() + 7.7) == ""  # just what a line of sight at broadside gives


def test_a_missing_phase_and_a_stuck_antenna_are_named():
    assert "every imaginary part is zero" in cautions(np.abs(urban()).astype(complex))
    assert cautions(np.where(np.arange(16) == 3, 30 + 5j, urban())).startswith("tx antennas 3 ")


@pytest.mark.parametrize("scenes", [1, 5, 30])
def test_scenes_that_come_back_are_found_under_any_phases_and_timing(scenes):
    rng = np.random.default_rng(scenes)
    packets = unit_power(urban(scenes))[rng.integers(scenes, size=240)] + 0.03 * channels(240, 1, 24, 16)
    turns = rng.random((240, 1, 1, 16)) + rng.random((240, 1, 1, 1)) * np.arange(24)[:, None]
    assert "the same scenes come back" in cautions(packets * np.exp(2j * np.pi * turns))


def test_the_repeated_share_counts_the_repeats():
    data = urban()
    data[120:180] = 3j * data[:60]
    assert repeated_share(data) == pytest.approx(0.5, abs=0.03)  # a few lines of sight have no ripple


@pytest.mark.parametrize("profile", ["A", "C", "D", "E", "umi"])
@pytest.mark.parametrize(("subcarriers", "antennas"), [(24, 2), (12, 4), (48, 8)])
def test_flat_and_small_channels_do_not_count_as_repeats(profile, subcarriers, antennas):
    spread = {} if profile == "umi" else {"delay_spread_ns": 20}
    config = ChannelConfig(profile=profile, subcarriers=subcarriers, antennas=antennas, **spread)
    roll_off = np.hamming(subcarriers)[:, None] * (1 + np.arange(antennas))
    assert repeated_share(roll_off * draw_drops(config, 200, np.random.default_rng(0))) < 0.2


def test_unit_rows_suggest_one_row_a_subband():
    eigenvectors = subband_directions(drops())[:, None]
    assert "--subband-rows 1" in cautions(eigenvectors)
    assert cautions(eigenvectors, subband_rows=1) == ""
    rays = np.exp(1j * channels(40, 1, 1, 1).real * np.arange(16)) * np.exp(1j * np.arange(24))[:, None] / 4
    assert cautions(rays) == ""


def test_a_share_is_given_only_where_it_means_something():
    assert share_of_perfect(9, 12, single_user=8) == 0.75
    assert share_of_perfect(6, 8, single_user=8) == 0.75
    assert why_no_share(3, 4, single_user=8) == TOO_ALIKE
    assert "near zero" in why_no_share(1e-4, 1e-3) and share_of_perfect(0, 0) is None
    assert "too alike" in why_no_share(14, 12, single_user=8)


def test_what_the_wifi_recordings_give_away():
    intel = [np.load(outside_file(f"measured/intel5300.{part}.npy"))[:, None] for part in ("train", "test")]
    ubilocate = read(outside_file("measured/ubilocate.mat"))
    for blocks, expected in (intel, [0, -18.1]), ((ubilocate[:740], ubilocate[-197:]), [0, -15.5]):
        assert 10 * np.log10(trivial_errors(*blocks)) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("fault", ["offset", "bins"])
def test_training_names_the_flag_that_gives_the_true_figure(tmp_path, fault):
    clean = drops(100)[:, 0]
    np.save(tmp_path / "csi.npy", clean + 30 + 30j if fault == "offset" else np.insert(clean, [0, 0], 90, axis=1))
    true = train(clean[:, None], PCA).training
    shown = mlcf("train", "csi.npy", "--codec", "pca", "--out", "model", cwd=tmp_path).stdout
    flattered = load_model(tmp_path / "model").training
    assert flattered["validation"]["nmse_db"] < true["validation"]["nmse_db"] - 10 and true["cautions"] == []
    assert f"Sending only a gain scores {flattered['giveaway']['mean_nmse_db']:.1f} dB" in shown
    key, value = re.search(r"Caution: .* --(\S+) (\S+)\.", shown).groups()
    with open_csi(tmp_path / "csi.npy", ReadOptions(**{key.replace("-", "_"): value})) as data:
        mended = train(data, PCA).training
    assert mended["validation"]["nmse_db"] == pytest.approx(true["validation"]["nmse_db"], abs=0.05)
    assert mended["cautions"] == []


@pytest.mark.parametrize(
    ("tx", "shape", "swapped"), [(None, (125, 32), False), (8, (16, 32), False), (8, (8, 32), True)]
)
def test_axes_are_called_swapped_only_if_swapping_them_would_fit(tx, shape, swapped):
    with pytest.raises(DataError, match=f"32 subcarriers.* but the CSI has {shape[0]} subcarriers") as caught:
        require_fit(Spec("pca", 32, tx, "channel", {}), (1, *shape))
    assert ("--axes" in str(caught.value)) == swapped
