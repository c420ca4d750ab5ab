import numpy as np
import pytest

from common import ChannelConfig, DataError, SettingsError, TrainingError, TrainOptions, evaluate, train
from common.training import was_trained_on
from tests.servers import QUICK, SMALL, channels, small_model


def test_one_seed_gives_one_model():
    assert train(channels(200, 0), TrainOptions(**QUICK)).id == small_model(0).id != small_model(1).id


def test_validation_is_the_last_block_and_is_not_learned_from():
    data = channels(200, 0)
    assert small_model().training["validation"]["nmse_db"] == pytest.approx(
        evaluate(small_model(), data[180:])["nmse_db"], abs=0.1
    )
    data[180:] = channels(20, 9)
    assert train(data, TrainOptions(**QUICK)).encoder_half == small_model().encoder_half


def test_a_model_worse_than_sending_nothing_is_refused():
    data = np.zeros((100, 1, 16, 8), complex) + 1e-3 * channels(100)
    data[:90, :, 0] += 1
    data[90:, :, 1] += 1
    with pytest.raises(TrainingError, match="no better than sending nothing"):
        train(data, TrainOptions(codec="pca", ratio="1/32"))


def test_defaults_adapt_to_many_subcarriers():
    data = channels(60, config=ChannelConfig(subcarriers=320, antennas=16, spacing_khz=30))
    model = train(data, TrainOptions(ratio="1/8", embedding="pca", iterations=0))
    assert (model.spec.settings["dimension"], model.spec.settings["neighbors"]) == (80, 160)
    assert "k = 160" in model.training["notes"][0]


@pytest.mark.parametrize(
    ("count", "options", "error", "cause"),
    [
        (20, {}, DataError, "too few samples for 400 landmarks"),
        (1, {}, DataError, "too few samples"),
        (99, {"landmarks": 10, "neighbors": 11}, SettingsError, "more than the 10 landmarks"),
        (99, {"embedding": "ltsa", "neighbors": 3}, SettingsError, r"d \+ 2"),
        (99, {"target": "precoder"}, SettingsError, "atlas"),
        (99, {"codec": "nope"}, SettingsError, "choose from mlcf"),
    ],
)
def test_mistakes_are_named(count, options, error, cause):
    with pytest.raises(error, match=cause):
        train(channels(count), TrainOptions(**options))


def test_training_data_is_recognised():
    assert was_trained_on(small_model(), channels(200, 0))
    assert not was_trained_on(small_model(), channels(200, 1))


def test_any_part_of_a_large_training_set_is_recognised():
    data = channels(3000, 4, config=ChannelConfig(subcarriers=8, antennas=4))
    model = train(data, TrainOptions(codec="pca", ratio="1/4"))
    shuffled = np.random.default_rng(0).permutation(data[1:])
    for part in data[1000:1150], shuffled, data[:0:-1].astype(np.complex64):
        assert was_trained_on(model, part)
    assert not was_trained_on(model, data[2700:])  # it only validated
    assert len(model.training["sketch"]) < 2400


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_other_snapshots_are_never_taken_for_training_data(scale):
    model = train(scale * channels(200, 0).astype(complex), TrainOptions(codec="pca"))
    assert model.training["cautions"] == []
    assert not was_trained_on(model, scale * channels(500, 1).astype(complex))


def test_validation_on_repeated_snapshots_gets_a_caution():
    data = channels(200, 0)
    data[-7:] = data[:7]
    [caution] = train(data, TrainOptions(codec="pca", samples=180 * 8)).training["cautions"]
    assert caution.startswith("7 of the 20 validation snapshots repeat")
    assert train(data, TrainOptions(codec="dft")).training["cautions"] == []  # it learns nothing


def test_a_training_set_that_does_not_fit_is_kept_as_its_directions(monkeypatch):
    drops = channels(120, config=SMALL.model_copy(update={"rx": 2}))
    monkeypatch.setattr("common.training.holdout.MAX_TRAINING_VALUES", 40 * drops[0].size)
    model = train(drops, TrainOptions(codec="atlas", target="precoder"), baselines=False, auto_rank=False)
    assert (model.training["snapshots"], model.spec.subcarriers) == (108, drops.shape[2])
    assert model.training["validation"]["sgcs"] > 0.95
    assert train(drops, TrainOptions(codec="pca"), baselines=False).training["snapshots"] == 40
