"""What the dashboard shows of panels, layers, memory and prediction, and of figures that mean nothing."""

import numpy as np
import pytest
from playwright.sync_api import expect

from common import ChannelConfig, FeedbackRate, draw_drops
from common.channel.antennas import panel_steering
from emulator.station.control import Operator
from emulator.station.local_station import local_station
from tests.dashboard import CHANNELS, column, feed, shown, stock, visit
from ue_client import UE

URBAN = ChannelConfig(preset="urban", subcarriers=8)
DROPS = draw_drops(URBAN, 40, np.random.default_rng(2))
LOSSLESS = {"codec": "pca", "ratio": 1}


@pytest.fixture(scope="module")
def operator(browser, toy_codecs):
    with local_station() as url, Operator(url) as operator:
        yield operator


def ray(azimuth, slants):
    """A ray from 5 degrees below the horizon as the generator steers it, [subcarrier, tx]."""
    return np.tile(np.kron(slants, panel_steering(URBAN, np.array(azimuth), np.array(95.0))), (URBAN.subcarriers, 1))


@pytest.mark.parametrize(
    "options",
    [LOSSLESS | {"facts": URBAN.facts}, {"codec": "dft", "ports": "8x2"}, LOSSLESS],
    ids=["facts", "codec", "viewer"],
)
def test_each_layer_of_a_planar_panel_shows_at_its_angle(page, operator, tmp_path, options):
    model, cell = stock(operator, tmp_path, DROPS, **options), tmp_path.name
    rate = FeedbackRate(budget=4000, rank=2)
    operator.activate(cell, model.id, rate)
    feed(operator, cell, model, {"ue": np.stack([2 * ray(30.0, [1, 1j]), ray(-20.0, [1, -1j])])}, rate=rate)
    visit(page, operator, cell)
    strongest = page.get_by_role("img", name="True: strongest at 30 degrees")
    if options is LOSSLESS:
        expect(page.locator("#panel :checked")).to_have_text("1 polarization, 32 columns, 1 row (assumed)")
        expect(page.locator("#true-map canvas")).to_be_visible()
        expect(strongest).to_have_count(0)
        page.get_by_label("BS panel").select_option("2 polarizations, 8 columns, 2 rows")
        page.reload()
    else:
        expect(page.locator("#panel :checked")).to_have_text("2 polarizations, 8 columns, 2 rows (from the model)")
    expect(strongest).to_be_visible()
    expect(page.get_by_role("img", name="Beams: ue layer 1 at 30 degrees, ue layer 2 at -20 degrees")).to_be_visible()


def test_ranks_are_activated_shown_and_scheduled_when_the_layers_outnumber_the_antennas(page, operator, tmp_path):
    drops = draw_drops(ChannelConfig(preset="urban", subcarriers=8, antennas=8), 40, np.random.default_rng(3))
    model, channels = stock(operator, tmp_path, drops, codec="pca", ratio="1/2"), dict(zip("abcd", drops, strict=False))
    operator.activate("layers", model.id, FeedbackRate())
    visit(page, operator, "layers")
    expect(page.locator("#rank option")).to_have_text(["1", "2", "3", "4", "auto"])
    page.get_by_role("combobox", name="Rank").select_option("3")
    page.get_by_role("button", name="Activate").click()
    expect(page.locator("#active-model")).to_contain_text("4 bits, rank 3")
    assert operator.cell("layers")["rank"] == 3

    receipts = feed(operator, "layers", model, channels, rate=FeedbackRate(rank=3)).values()
    layers = np.array([receipt["sgcs_layers"] for receipt in receipts])
    *each, mean = (" · ".join(f"{sgcs:.3f}" for sgcs in row) for row in [*layers, layers.mean(axis=0)])
    expect(column(page, "By layer")).to_have_text(each)
    expect(column(page, "Rank")).to_have_text(["3"] * 4)
    expect(page.locator("#nmse-more")).to_have_text(f"by layer {mean}")
    scheduled = operator.precode("layers", schedule={"remember": False})
    expect(page.locator("#coverage")).to_contain_text("scheduled from 4 UEs")
    expect(page.locator("#achieved")).to_have_text(shown(scheduled["se"][0]["achieved"]))
    expect(page.locator("#beam-chart .series")).to_have_count(3 * len(scheduled["ues"]))

    feed(operator, "layers", model, channels, rate=FeedbackRate(rank="auto"))
    page.get_by_role("combobox", name="SNR").select_option("30")
    served = operator.precode("layers", snr_db=30)
    assert max(ue["rank"] for ue in served["ues"]) > 1
    expect(column(page, "Rank")).to_have_text([f"{ue['rank']} (auto)" for ue in served["ues"]])
    rates = [ue["achieved"] for ue in served["se"][0]["ues"]]
    expect(column(page, "Shannon rate")).to_have_text(list(map(shown, rates)))
    expect(page.locator("#achieved-more")).to_have_text(
        f"5th percentile of served UEs {shown(np.percentile(rates, 5))}"
    )


def test_memory_fresh_starts_and_prediction_are_shown_for_each_ue(page, operator, tmp_path):
    operator.activate("time", stock(operator, tmp_path, codec="delta", memory=True).id, FeedbackRate())
    with UE(operator.url, "a", cell="time", predict=2) as seer, UE(operator.url, "b", cell="time") as holder:
        for slot in 0, 5, 10:
            for ue, channel in zip((seer, holder), CHANNELS, strict=False):
                ue.report(channel, slot=slot, truth=channel)
        visit(page, operator, "time")
        expect(column(page, "Predicts")).to_have_text(["10 slots ahead", "no"])
        expect(page.locator("#attached-more")).to_have_text("1 predicting 10 slots ahead")
        expect(column(page, "Memory")).to_have_text(["builds on earlier · 1 start"] * 2)

        holder.memory = type(holder.memory)()
        holder.report(CHANNELS[1], truth=CHANNELS[1])
        expect(column(page, "Memory")).to_have_text(["builds on earlier · 1 start", "fresh start · 2 starts"])
        expect(page.locator("#payload-more")).to_have_text("1 of 2 build on earlier ones")


def test_one_antenna_has_no_sgcs_and_ues_that_are_alike_have_no_share(page, operator, tmp_path):
    model = stock(operator, tmp_path, codec="pca", ratio="1/4")
    operator.activate("one", model.id, FeedbackRate())
    receipt = feed(operator, "one", model, {"a": CHANNELS[0, :, :, :1]})["a"]
    visit(page, operator, "one")
    expect(page.locator("#nmse")).to_have_text(shown(receipt["nmse_db"]))
    expect(page.locator("#nmse-detail")).to_have_text("SGCS n/a")
    expect(column(page, "SGCS")).to_have_text(["n/a"])
    expect(page.locator("#cautions")).to_contain_text(receipt["cautions"][0], ignore_case=True)
    expect(page.locator("#ue-columns th:visible")).to_have_text(
        ["UE", "NMSE", "SGCS", "Rank", "Shannon rate", "Bits", "Age", "Model"]
    )

    operator.activate("alike", model.id, FeedbackRate())
    feed(operator, "alike", model, {"a": CHANNELS[0], "b": CHANNELS[0] + 0.01 * CHANNELS[1]})
    [point] = operator.precode("alike")["se"]
    assert point["share"] is None
    visit(page, operator, "alike")
    expect(page.locator("#achieved-detail")).to_contain_text("no share")
    expect(page.locator("#cautions")).to_contain_text(point["cautions"][0])
