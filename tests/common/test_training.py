import numpy as np
import pytest

from common import CdlConfig, DataError, SettingsError, TrainingError, TrainOptions, evaluate, train
from common.training import was_trained_on
from tests.servers import QUICK, channels, small_model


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
    data = channels(60, config=CdlConfig(subcarriers=320, antennas=16, spacing_khz=30))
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
