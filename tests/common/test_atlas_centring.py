"""Centred atlas: finding the panel, what it gains, and whom it serves. Run it to write the golden of a new format."""

import hashlib
import json
import os
import subprocess
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common import Model
from common.codecs import FeedbackRate, Spec
from common.codecs.atlas.centring import PortOrder
from common.codecs.atlas.training.centres import try_centring
from common.core.errors import ModelError, ReportError
from common.core.messages import Message
from common.mimo.metrics import error_ratio, layer_similarity, subband_layers, unit_power
from common.training import learning
from tests.common.test_atlas import CODEC, ends_of, gaussian, train
from tests.common.test_atlas_memory import follow, golden_path
from tests.helpers import ROOT
from tests.shared import shared

PANEL = PortOrder(2, 6, 3, 1)
GOLDEN = ROOT / "tests/golden/atlas-centred-format-3.npz"


def clusters(count, seed, times=1, order=PANEL, spread=0.5, rx=4):
    """[count x times, rx, 8, tx]: eight slowly turning rays, close to a direction within `spread` turns a port."""
    rng, (outer, columns, rows, inner) = np.random.default_rng(seed), order
    u, v = rng.uniform(-spread, spread, (2, count, 1, 1)) + rng.normal(0, 0.03, (2, count, 8, 1))
    gains = gaussian(rng, count, rx, 8, outer, inner) * 0.8 ** np.arange(8)[:, None, None]
    turns = rng.uniform(-0.005, 0.005, (count, 8, 1)) * np.arange(times)
    delays = rng.uniform(0, 0.1, (count, 8, 1)) * np.arange(8)
    phases = (np.exp(2j * np.pi * each) for each in (turns, delays, u * np.arange(columns), v * np.arange(rows)))
    channels = np.einsum("nakpq,nkt,nkf,nkx,nky->ntafpxyq", gains, *phases, optimize=True)
    return channels.reshape(count * times, rx, 8, -1)


@shared
def learned(centring, target="precoder"):
    if target == "channel":
        return train(clusters(20, 0, rx=1), memory=True, centring=centring)
    return train(clusters(160, 0, rx=2), target=target, memory=centring != "off", centring=centring)


@cache
def ends(*kind):
    return ends_of(learned(*kind))


def loss(centring, channels, rate, age=0):
    rows = np.array([coded.conveyed.rows for coded in follow(ends(centring), channels, [rate], age)])
    return 1 - layer_similarity(subband_layers(channels, rate.rank)[0], rows).mean()


@pytest.mark.parametrize(
    "order",
    [
        PANEL,
        PortOrder(1, 3, 6, 2),
        PortOrder(1, 36, 1, 1),
        PortOrder(2, 18, 1, 1),
        PortOrder(1, 6, 4, 1),
        PortOrder(1, 5, 3, 1),
    ],
)
def test_the_order_of_the_ports_is_found_and_a_ray_on_the_grid_is_brought_to_broadside(order):
    snapshots = unit_power(clusters(200, 0, order=order, rx=1)).astype(np.complex64)
    trial = try_centring(snapshots, 160, 128, directions=False)
    assert trial.centring.order == order and trial.is_clear_gain

    (_, x1, x2, _), (across, down) = np.indices(order).reshape(4, -1), order.grid
    ray = np.exp(-2j * np.pi * (x1 * 5 / across + x2 * (down - 1) / down))
    centre = order.powers(ray[None, None, None], directions=False).argmax()
    assert centre == 5 * down + down - 1 and np.allclose(ray * trial.centring.ramp(centre), 1, atol=1e-6)


def test_a_cell_whose_ues_all_stand_in_one_direction_gains_nothing():
    snapshots = unit_power(clusters(200, 0, spread=0, rx=1)).astype(np.complex64)
    assert not try_centring(snapshots, 160, 128, directions=False).is_clear_gain


def test_training_centres_where_that_clearly_pays_and_says_so():
    assert learned("auto").details["centred_on"] == list(PANEL) and learned("auto").spec.settings["format"] == 3
    assert "--centring off" in Message(learned("auto").notes[0])
    assert learned("off").details["centred_on"] is None and not learned("off").notes


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_centring_is_worth_more_than_a_tenth_of_the_bits_at_every_rank(rank):
    unseen = clusters(30, 1)
    centred, plain = (FeedbackRate(budget=bits * rank, rank=rank) for bits in (60, 66))
    assert loss("auto", unseen, centred) < loss("off", unseen, plain)


@pytest.mark.parametrize("rank", [1, 2])
def test_memory_keeps_its_centre_and_refines_a_slow_channel(rank):
    track, rate = clusters(2, 2, times=12), FeedbackRate(budget=60 * rank, rank=rank)
    assert loss("auto", track, rate, age=1) < 0.5 * loss("auto", track, rate)


def test_a_whole_channel_is_centred_if_asked_and_keeps_its_scale_with_memory():
    track, rate = 1e-6 * clusters(1, 3, times=8, rx=2), FeedbackRate(budget=600)
    errors = error_ratio(track, np.array([coded.conveyed for coded in follow(ends("on", "channel"), track, [rate])]))
    assert learned("on", "channel").spec.settings["format"] == 3
    assert errors[-1] < errors[0] < 0.1


@given(st.lists(st.binary(min_size=4, max_size=12), min_size=2, max_size=3))
def test_any_payloads_decode_to_finite_directions(payloads):
    state = None
    for payload in payloads:
        with suppress(ReportError):
            got = ends("auto")[1].step(payload, (2, 8, 36), FeedbackRate(budget=8 * len(payload)), state)
            assert np.isfinite(got.conveyed.rows).all()
            state = got.state


def test_a_panel_or_a_state_with_centres_that_do_not_exist_is_refused():
    model, rate = learned("auto"), FeedbackRate(budget=64)
    for order in [2, 6, 3, 2], [2, 18, 1, 1], [-2, -6, 3, 1], [2, 6, 3]:
        with pytest.raises(ModelError, match=r"port_order|centre_counts"):
            CODEC.decoder(model.spec, {**model.decoder, "port_order": np.array(order)})
    [first] = follow(ends("auto"), clusters(1, 1), [rate])
    beyond = (4 * len(model.decoder["centre_counts"])).to_bytes(2, "little") + first.state[2:]
    with pytest.raises(ReportError, match="state"):
        ends("auto")[1].step(first.payload, (4, 8, 36), rate, beyond)


def test_retraining_never_centres_a_model_that_was_not(monkeypatch):
    asked = []
    monkeypatch.setattr(learning, "train", lambda _, options, **__: asked.append(options.centring) or active)
    for centring in "off", "auto":
        active = Model.from_learned(learned(centring), {"options": {"codec": "atlas", "target": "precoder"}})
        learning.retrain(active, clusters(5, 1), FeedbackRate(budget=64))
    assert asked == ["off", "auto"]


def test_a_model_that_is_not_centred_holds_only_what_format_2_has():
    with np.load(golden_path("precoder")) as golden:
        assert set(learned("off").encoder) <= {*golden, *(name for name in learned("off").encoder if "joint" in name)}
    assert learned("off").spec.settings["format"] == 2


_OLD_UE = """
import sys, numpy as np
from common import MlcfError
from ue_client import UE
channels = np.load(sys.argv[2])
for cell in sys.argv[3:]:
    try:
        with UE(sys.argv[1], "old", cell=cell) as ue:
            print(np.mean([ue.report(h, truth=h)["sgcs"] for h in channels]))
    except MlcfError as error:
        print(error)
"""


@pytest.mark.skipif("MLCF_TEST_RELEASE" not in os.environ, reason="set MLCF_TEST_RELEASE to release 0.3's interpreter")
def test_ues_of_release_0_3_report_with_a_plain_model_and_are_told_to_upgrade_for_a_centred_one(bs, cell, tmp_path):
    np.save(tmp_path / "csi.npy", unseen := clusters(10, 1))
    for centring in "off", "auto":
        bs.deploy(Model.from_learned(learned(centring), {}), f"{cell}-{centring}", budget=100)
    command = [os.environ["MLCF_TEST_RELEASE"], "-P", "-c", _OLD_UE, bs.url, "csi.npy", f"{cell}-off", f"{cell}-auto"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    sgcs, refusal = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()
    assert float(sgcs) == pytest.approx(1 - loss("off", unseen, FeedbackRate(budget=100)), abs=0.002)
    assert "the atlas model has format 3; upgrade mlcf-link" in refusal


def test_the_stored_model_and_payloads_give_the_values_and_states_that_they_did():
    with np.load(GOLDEN) as file:
        golden = dict(file)
    record, state = json.loads(str(golden["record"])), None
    decoder = CODEC.decoder(Spec(**record["spec"]), golden)
    for at, (budget, rank, payload, digest) in enumerate(record["reports"]):
        got = decoder.step(bytes.fromhex(payload), (4, 8, 36), FeedbackRate(budget=budget, rank=rank), state)
        state = got.state
        assert hashlib.sha256(state).hexdigest()[:16] == digest
        assert np.abs(got.conveyed.rows - golden[f"decoded_{at}"]).max() <= 1e-4


def write_golden():
    """Only for a new format: the files of earlier formats stay as they are."""
    assert not GOLDEN.exists()
    channels = np.concatenate([clusters(4, 5, times=4), clusters(2, 6, order=PortOrder(1, 36, 1, 1))])
    rates = [
        FeedbackRate(budget=budget, rank=rank) for budget, rank in ((100, 1), (47, 1), (600, 2), (128, 3), (32, 1))
    ]
    coded, model = follow(ends("auto"), channels, rates), learned("auto")
    assert len({each.state[:2] for each in coded}) > 3
    reports = [
        (each.bits, len(each.conveyed.rows), each.payload.hex(), hashlib.sha256(each.state).hexdigest()[:16])
        for each in coded
    ]
    decoded = {f"decoded_{at}": np.complex64(each.conveyed.rows) for at, each in enumerate(coded)}
    record = json.dumps({"spec": vars(model.spec), "reports": reports})
    np.savez_compressed(GOLDEN, record=record, **model.decoder, **decoded)


if __name__ == "__main__":
    write_golden()
