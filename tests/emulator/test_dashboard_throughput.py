"""Delivered throughput on the dashboard, in a cell and in a network, and viewers who only look."""

import re
import signal
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from common import FeedbackRate
from common.cell.decision import Ack
from emulator.station.control import Operator
from tests.dashboard import CHANNELS, MARKUP, column, feed, next_round, press, shown, stock, visit
from tests.servers import until
from ue_client import UE
from ue_client.connection import cell_path

RATE = FeedbackRate(cqi="wideband")
SLOT_MS = 0.5


@pytest.fixture(scope="module")
def operator(browser, bs):
    with Operator(bs.url) as operator:
        yield operator


@pytest.fixture
def page(page):
    """Painting is most of what these tests cost."""
    page.set_viewport_size({"width": 360, "height": 400})
    return page


@pytest.fixture(scope="module")
def model(operator, tmp_path_factory):
    return stock(operator, tmp_path_factory.mktemp("model"), codec="pca", ratio="1/4")


class Simulator:
    """A run that loses every block of the UE `b`, and counts for itself what the others get."""

    def __init__(self, operator, cell, run, ues, **settings):
        self._operator, self._cell = operator, cell
        self._settings = {"run": run, "slot_ms": SLOT_MS, **settings}
        self._grants = operator.decide(cell, 0, [], dict.fromkeys(ues, 10**9), **self._settings)["grants"]
        self.mcs = {}
        self._slot = self._bits = self._blocks = self._errors = 0

    def advance(self, slots):
        for _ in range(slots):
            acks = [Ack(grant["ue"], grant["process"], grant["ue"] != "b") for grant in self._grants]
            for grant, ack in zip(self._grants, acks, strict=True):
                self._bits += grant["data"] * ack.decoded
                self._blocks += grant["transmission"] == 0
                self._errors += grant["transmission"] == 0 and not ack.decoded
            self._slot += 1
            self._grants = self._operator.decide(self._cell, self._slot, acks, {}, **self._settings)["grants"]
            self.mcs |= {grant["ue"]: str(grant["mcs"]) for grant in self._grants}

    @property
    def mbps(self):
        return self._bits / (self._slot * SLOT_MS) / 1000

    @property
    def error_share(self):
        return self._errors / self._blocks


def fill_cell(operator, cell, model, ues):
    operator.activate(cell, model.id, RATE)
    feed(operator, cell, model, dict(zip(ues, CHANNELS, strict=False)), rate=RATE)


def test_the_headline_is_what_one_run_delivered_and_nothing_without_slots(page, operator, model):
    fill_cell(operator, "runs", model, "ab")
    visit(page, operator, "runs")
    expect(page.locator("#achieved")).to_have_text(re.compile(r"\d"))
    expect(page.locator("#delivered")).to_have_text("none")
    assert "Mbit/s" not in page.locator("#board").inner_text()

    both, alone = Simulator(operator, "runs", "both", "ab"), Simulator(operator, "runs", MARKUP, "a")
    for name, run in (MARKUP, alone), ("both", both):
        page.locator("#run").select_option(name)
        next_round(page)
        run.advance(7)
        expect(page.locator("#delivered")).to_have_text(shown(run.mbps))
        expect(page.locator("#delivered-more")).to_have_text(f"{run.error_share:.0%} block errors")
    assert alone.mbps > both.mbps > 0 and both.error_share > 0
    expect(column(page, "Delivered")).to_have_text([f"{shown(both.mbps)} Mbit/s", "0.0 Mbit/s"])
    expect(column(page, "MCS")).to_have_text([both.mcs["a"], both.mcs["b"]])
    expect(page.locator("#throughput-chart .series")).to_have_count(1)
    expect(page.locator("#network-panel")).to_be_hidden()

    operator.call("DELETE", cell_path("runs", "slots"), params={"run": "both"})
    Simulator(operator, "runs", "both", "a")
    expect(page.locator("#delivered")).to_have_text("\N{EN DASH}")


def test_cells_without_sites_are_tiles_and_each_counts_over_its_own_slots(page, operator, model):
    cells = ["tile", MARKUP]
    for cell in cells:
        fill_cell(operator, cell, model, ["a", MARKUP])
    runs = [Simulator(operator, cell, "tiles", ["a", MARKUP]) for cell in cells]
    visit(page, operator, "tile")
    expect(page.locator("#map circle")).to_have_count(4)
    for run, slots in zip(runs, (3, 8), strict=True):
        run.advance(slots)
    expect(page.locator("#network-total")).to_have_text(shown(sum(run.mbps for run in runs)))
    page.locator("#map circle", has_text=f"UE {MARKUP}").filter(has_not_text="in tile").click()
    expect(page.locator("#map-choice")).to_contain_text(f"{MARKUP}: {shown(runs[1].mbps)} Mbit/s, 2 UEs · UE {MARKUP}")
    expect(page.locator("img[src=x]")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_viewers_at_two_snrs_disturb_nobody_but_the_links_snr_reaches_the_ue(page, operator, model):
    operator.activate("watched", model.id, RATE)
    with UE(operator.url, "ue", cell="watched") as ue:

        def report():
            receipt = ue.report(CHANNELS[0], truth=CHANNELS[0])
            return receipt["cqi"], ue.downlink

        unwatched = report()
        viewers = {-10: page, 30: page.context.new_page()}
        for snr_db, viewer in viewers.items():
            viewer.set_viewport_size(page.viewport_size)
            visit(viewer, operator, "watched")
            viewer.get_by_label("View at SNR").select_option(str(snr_db))
        rates = operator.call("POST", cell_path("watched", "precode") + "?dry_run=true", {"snr_db": list(viewers)})
        for viewer, point in zip(viewers.values(), rates["se"], strict=True):
            assert report() == unwatched
            next_round(viewer)
            expect(viewer.locator("#achieved")).to_have_text(shown(point["achieved"]))
            assert report() == report() == unwatched

        page.get_by_label("The link's SNR").fill("-7.5")
        press(page, "Set SNR")
        expect(viewers[30].locator("#time-chart .mark-label")).to_have_text(f"SNR {shown(-7.5)} dB")
        expect(viewers[30].locator("#achieved")).to_have_text(shown(rates["se"][1]["achieved"]))
        report()
        cqi, downlink = report()
        assert cqi < unwatched[0] and downlink.snr_db == -7.5
        page.get_by_label("View at SNR").select_option(f"the link's {shown(-7.5)} dB")
        expect(page.locator("#achieved-detail")).to_contain_text(f"at {shown(-7.5)} dB")
        press(page, "Release")
        expect(page.locator("#link-snr-state")).to_have_text("left to the UEs")


@pytest.fixture
def run_network(operator, tmp_path):
    """Lets a small `mlcf network --watch` run so many slots. In between it is held, which spares the CPU."""
    small = ["--antennas=32", "--rx=1", "--subcarriers=8", "--ues-per-cell=1", "--codecs=dft", "--budget=1024"]
    command = [sys.executable, "-m", "emulator", "network", "--watch", f"--bs={operator.url}", "--jobs=1", *small]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:

        def slot():
            return operator.call("GET", cell_path(cell, "slots"))["runs"][0]["slot"]

        def run(slots):
            end = slot() + slots
            process.send_signal(signal.SIGCONT)
            until(lambda: time.sleep(0.2) or slot() >= end, seconds=120)
            process.send_signal(signal.SIGSTOP)
            return cell

        try:
            announcement = next(line for line in process.stderr if "Dashboard:" in line)
            cell = announcement.split()[1].partition("?cell=")[2]
            yield run
        finally:
            process.send_signal(signal.SIGCONT)
            process.send_signal(signal.SIGINT)


def test_a_network_is_watched_and_an_activation_changes_what_it_delivers(page, operator, run_network):
    def settings():
        cells = operator.call("GET", "/v1/cells")["cells"]
        return [(cell["budget"], cell["cqi"]) for cell in cells if cell["cell"].startswith(first[:-2])]

    def total_after(slots):
        run_network(slots)
        next_round(page)
        return float(page.locator("#network-total").inner_text())

    first = run_network(25)  # the outer loops settle
    visit(page, operator, first)
    expect(page.locator("#map polygon")).to_have_count(21)
    expect(page.locator("#map circle")).to_have_count(21)
    expect(page.locator("#link-snr-panel")).to_be_hidden()
    before = total_after(10)
    assert len(set(page.locator("#map circle").evaluate_all("all => all.map(ue => ue.getAttribute('fill'))"))) > 5

    page.locator("#budget").fill("32")
    page.locator("#activate").click()
    expect(page.locator("#network-chart .mark-label")).to_have_text("budget 32 bits")
    assert settings() == [(32, "subband")] * 21
    after = total_after(40)
    assert 0 < after < 0.9 * before

    ue = page.locator("#map circle").last
    ue.click()
    expect(page.locator("#cell")).to_have_value(ue.get_attribute("data-cell"))
    expect(page.locator("#ue-rows .selected button")).to_have_text(ue.get_attribute("data-ue"))
    page.locator("#roll-back").click()
    expect(page.locator("#active-model")).to_contain_text("budget 1,024 bits, subband CQI, in all 21 cells")
    page.locator("#scope").select_option("cell")
    page.locator("#budget").fill("64")
    page.locator("#activate").click()
    expect(page.locator("#network-chart .mark-label").first).to_have_text("budget 64 bits in 1 of 21 cells")
    assert sorted(settings()) == [(64, "subband")] + [(1024, "subband")] * 20
