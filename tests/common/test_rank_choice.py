"""The rank `auto`, chosen before coding, and the fairness of the standard's codebooks."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from common.cell.slot import Transmission

import mlcf_link as ml
from common import FeedbackRate, Model, Report, ReportError, SettingsError, TrainOptions, train
from common.codecs.nr.type1.codebook import Codebook, Pmi, precoders
from common.core.packing import pack, unpack
from common.core.types import ceil_div
from common.mimo.metrics import unit_power
from common.mimo.rank_choice import ExpectedDownlink
from tests.helpers import ROOT
from tests.urban import unseen_drops, urban_model
from ue_client import UE


def group_rate(known, channels, ues, snr_db):
    groups = np.arange(len(known)).reshape(-1, ues)
    slots = [(Transmission([known[ue] for ue in g], rank_snr_db=snr_db), list(channels[g])) for g in groups]
    return np.mean([sent.achieved(truths, snr_db).sum() for sent, truths in slots])


@pytest.mark.parametrize(("codec", "budget"), [("type1", None), ("etype2", None), ("dft", 256)])
def test_auto_is_within_two_percent_of_the_best_fixed_rank(codec, budget):
    model, channels = urban_model(codec), unit_power(unseen_drops())
    fixed = [
        [model.decode(model.encode(h, FeedbackRate(budget=budget, rank=r))) for h in channels] for r in range(1, 5)
    ]
    for ues, snr_db in (1, 0), (1, 25), (4, 10), (4, 25):
        auto, downlink = FeedbackRate(budget=budget, rank="auto"), ExpectedDownlink(snr_db, ues)
        chosen = [model.decode(model.encoder.step(h, auto, downlink=downlink)[0]) for h in channels]
        best = max(group_rate(known, channels, ues, snr_db) for known in fixed)
        assert group_rate(chosen, channels, ues, snr_db) > 0.98 * best, (ues, snr_db)


def test_auto_codes_once(monkeypatch):
    encoder, ranks = urban_model("etype2").encoder, []
    step = encoder._encoder.step
    monkeypatch.setattr(
        encoder._encoder, "step", lambda h, rate, state: ranks.append(rate.rank) or step(h, rate, state)
    )
    encoder.step(unseen_drops()[0], FeedbackRate(rank="auto"), downlink=ExpectedDownlink(30, 1))
    assert len(ranks) == 1 and ranks[0] > 1


def test_a_live_ue_learns_its_snr_and_load_from_the_base_station(bs, cell):
    channel = unit_power(unseen_drops()[0])
    bs.deploy(urban_model("etype2"), cell=cell, rank="auto")
    with UE(bs.url, "ue", cell=cell) as ue:
        ranks = []
        for snr_db in -10, 30:
            ue.report(channel)
            bs.ok("POST", f"/v1/cells/{cell}/precode", json={"snr_db": snr_db})
            assert ue.report(channel)["downlink"] == {"snr_db": snr_db, "ues": 1, "path_loss": False}
            ranks.append(ue.report(channel)["rank"])
        assert ranks[0] < ranks[1] and ue.report(channel, snr_db=-10)["rank"] == ranks[0]


def test_type1_finds_the_codeword_of_the_highest_mmse_rate():
    """With 8 ports the shortlist holds every codeword, so a literal search must agree."""
    channels = unit_power(ml.generate(30, seed=3, antennas=8, rx=4, subcarriers=8, polarization="cross"))
    model = train(channels, TrainOptions(codec="type1", subband_rows=8), baselines=False)

    def rate(channel, beams):
        received = channel.swapaxes(0, 1) @ beams.T / math.sqrt(len(beams))
        errors = np.linalg.inv(np.eye(len(beams)) + 10 * received.conj().mT @ received)
        return -np.log2(np.diagonal(errors, axis1=1, axis2=2).real).sum(axis=1).mean()

    for rank, channel in zip((3, 4, 4), channels, strict=False):
        book = Codebook(4, 1, 1, rank)
        fields = itertools.product(range(16), range(len(book.offsets)), range(2))
        best = max(rate(channel, precoders(book, [Pmi(i11, 0, i13, (i2,))])[0, :, 0]) for i11, i13, i2 in fields)
        rows = model.decode(model.encode(channel, FeedbackRate(rank=rank))).directions().rows
        assert rate(channel, rows[:, 0].conj()) == pytest.approx(best, rel=1e-5)


def test_under_auto_rank_1_has_the_wider_count_of_ts_38_212_and_older_reports_still_decode():
    model, channel = urban_model("etype2"), unseen_drops()[0]
    fixed = model.decode(alone := model.encode(channel))
    report, _ = model.encoder.step(channel, FeedbackRate(rank="auto"), downlink=ExpectedDownlink(-10, 8))
    chosen = model.decode(Report.from_bytes(report.to_bytes()))
    assert (chosen.rank, chosen.payload_bits, report.to_map()["v"]) == (1, fixed.payload_bits + 2 + 1, 3)
    bits = fixed.payload_bits + 2
    body = int.from_bytes(alone.payload) >> -fixed.payload_bits % 8
    older = replace(report, payload=(body << -bits % 8).to_bytes(ceil_div(bits, 8)), revised=False)
    assert model.decode(older).payload_bits == bits
    np.testing.assert_array_equal(model.decode(older).layers, chosen.layers)
    with pytest.raises(ReportError, match="too large for rank 1"):
        model.decode(replace(report, payload=bytes([report.payload[0] | 0x20]) + report.payload[1:]))


def configured(codec, subcarriers, tx=32, **options):
    drops = ml.generate(12, seed=0, antennas=tx, subcarriers=subcarriers, polarization="cross")
    return train(drops, TrainOptions(codec=codec, **options), baselines=False)


@pytest.mark.parametrize(("blocks", "options", "taps"), [(52, {}, 4), (52, {"pmi_subbands": 2}, 2), (76, {}, 3)])
def test_r_is_a_setting_and_by_default_the_legal_one(blocks, options, taps):
    """M = ⌈p N3 / R⌉ with p = 1/4. At 76 resource blocks, subbands of 4 are halves."""
    model = configured("etype2", blocks, ports="8x2", **options)
    assert model.training["details"]["taps"] == taps
    assert not any("does not allow" in note for note in model.training["notes"])
    assert unpack(model.encoder_half)["version"] == (1 if taps == 4 else 3)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (52, {"tx": 128, "ports": "16x4"}),
        (52, {"tx": 48, "ports": "8,3"}),
        (624, {"subband_rows": 48}),
        (13, {"subband_rows": 1}),
    ],
)
def test_legal_configurations_draw_no_note(rows, options):
    assert configured("etype2", rows, **{"ports": "8X2"} | options).training["notes"] == []


def test_ports_that_cannot_be_read_say_how_to_write_them():
    with pytest.raises(SettingsError, match="as N1xN2, such as 8x2"):
        ml.train(unseen_drops(), codec="type1", ports="eight")


def test_a_damaged_table_of_losses_is_refused():
    model = urban_model("type1")
    half = unpack(model.decoder_half)
    half["rank_losses"]["table_db"]["shape"].reverse()
    with pytest.raises(ml.ModelError, match="table_db"):
        Model(model.encoder_half, pack(half), model.training)


def test_golden_version_3():
    folder = ROOT / "tests/golden/v3"
    decoded = ml.decode(ml.load_model(folder / "halves.model"), folder / "halves.reports")
    np.testing.assert_allclose(decoded, np.load(folder / "halves.decoded.npy"), atol=1e-6)
