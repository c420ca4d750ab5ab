"""A network trains on drops that it does not hold, and only once for a codec with memory and without."""

import numpy as np
import pytest

import mlcf_link as ml
from common import ChannelConfig, TrainOptions
from common.codecs.atlas import AtlasCodec
from common.training.holdout import snapshots_to_draw
from emulator.generated import DropsOnDemand

SHAPE = {"antennas": 8, "rx": 2, "subcarriers": 8}


def test_a_drop_on_demand_is_the_same_however_it_is_read():
    drops, picked = DropsOnDemand(ChannelConfig(preset="urban"), 35, 0), np.array([34, 3, 11, 3])
    whole = drops[:]
    assert whole.shape == drops.shape and len(np.unique(whole[:, 0, 0, 0])) == len(drops)
    assert np.array_equal(drops[picked], whole[picked]) and np.array_equal(drops[-12:], whole[-12:])


def test_only_the_directions_of_drops_on_demand_have_to_fit():
    options, shape = TrainOptions(codec="atlas", target="precoder", memory=True), (4, 52, 128)
    assert snapshots_to_draw(options, shape) < 3000 and snapshots_to_draw(options, shape, on_demand=True) > 8000 / 0.9


@pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
def test_the_plain_model_comes_from_the_one_with_memory_and_is_the_same(monkeypatch):
    trainings, train = [], AtlasCodec.train
    monkeypatch.setattr(AtlasCodec, "snapshots_wanted", lambda *_: 30)
    monkeypatch.setattr(AtlasCodec, "train", lambda *given: trainings.append(given[3].memory) or train(*given))
    both, alone = (
        ml.network(codecs=codecs, ues_per_cell=1, slots=5, warm_up=5, drops=1, budget=40, jobs=1, **SHAPE).results
        for codecs in (["atlas", "atlas-memory"], ["atlas"])
    )
    assert trainings == [True, False]
    assert both[0]["model"] == alone[0]["model"] != both[1]["model"]
