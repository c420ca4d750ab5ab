"""The dashboard in headless Chromium, against a real base station."""

import itertools
import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

from common import FeedbackRate
from common.feedback.wire import channel_to_map
from emulator.station.control import Operator
from emulator.station.local_station import local_station
from tests.dashboard import CHANNELS, MARKUP, SECTOR, column, feed, next_round, shown, stock, visit
from ue_client import Fleet
from ue_client.connection import cell_path

NUMBER = re.compile(r"\d")


@pytest.fixture(scope="module")
def operator(browser):
    with local_station() as url, Operator(url) as operator:
        yield operator


@pytest.fixture
def activate(operator, tmp_path):
    def activate(cell, codec="pca", name=""):
        # The same content would be the same model, and keep its first name.
        model = stock(operator, tmp_path, name=name, codec=codec, ratio=1 / 4, seed=len(name))
        operator.activate(cell, model.id, FeedbackRate())
        return model

    return activate


@contextmanager
def reporting(operator, cell, names):
    """Real UEs that follow the pushes. Each repeats one channel, so only the model and the bits move the figures."""
    done = threading.Event()

    def report():
        while not done.wait(0.1):
            for ue, channel in zip(fleet, CHANNELS, strict=False):
                ue.report(channel, truth=channel)

    with Fleet(operator.url, names, cell=cell) as fleet:
        fleet.wait_for_model()
        thread = threading.Thread(target=report)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def nmse_db(model, channels, bits):
    decoded = [model.decode(model.encode(channel, FeedbackRate(bits))).channel for channel in channels]
    ratios = [np.sum(abs(h - g) ** 2) / np.sum(abs(h) ** 2) for h, g in zip(channels, decoded, strict=True)]
    return 10 * np.log10(np.mean(ratios))


def test_live_figures_follow_the_bits_a_rollback_and_a_budget(page, operator, activate):
    model = activate("live")
    fine, coarse = (nmse_db(model, CHANNELS[:3], bits) for bits in (4, 1))
    assert coarse > fine + 5
    with reporting(operator, "live", ["a", "b", "c"]):
        visit(page, operator, "live")
        expect(page.locator("#status")).to_have_text("Live")
        expect(page.locator("#nmse")).to_have_text(shown(fine))
        expect(page.locator("#channel-ue")).not_to_have_text(page.locator("#channel-ue").inner_text())
        page.get_by_role("combobox", name="SNR").select_option("20")
        [point] = operator.precode("live", snr_db=20)["se"]
        expect(page.locator("#achieved")).to_have_text(shown(point["achieved"]))
        expect(page.locator("#achieved-detail")).to_contain_text(
            f"{point['share']:.0%} of perfect CSI's {shown(point['perfect'])}"
        )
        expect(page.locator("#coverage")).to_contain_text(re.compile("3 UEs .* 20 dB SNR, scored on the truth"))
        expect(page.locator("#beam-chart .series")).to_have_count(3)

        page.get_by_label("Bits a value").select_option("1")
        next_round(page)
        expect(page.get_by_label("Bits a value")).to_have_value("1")
        assert operator.cell("live")["bits"] == 4
        page.get_by_role("button", name="Activate").press("Enter")
        expect(page.locator("#nmse")).to_have_text(shown(coarse))
        expect(page.locator("#time-chart .mark-label")).to_have_text("1 bit")

        page.get_by_role("button", name="Roll back").click()
        expect(page.locator("#nmse")).to_have_text(shown(fine))
        expect(page.get_by_label("Bits a value")).to_have_value("4")
        expect(page.locator("#time-chart .mark")).to_have_count(2)

        page.get_by_label("Bits a value").select_option("by budget")
        page.get_by_label("Budget (bits)").fill("500")
        page.get_by_role("button", name="Activate").click()
        payload_bits = model.decode(model.encode(CHANNELS[0], FeedbackRate(budget=500))).payload_bits
        expect(page.locator("#payload")).to_have_text(str(payload_bits))


def test_a_plane_wave_shows_at_its_angle_and_delay(page, operator, activate):
    subcarrier, antenna = np.ogrid[: SECTOR.subcarriers, : SECTOR.antennas]
    wave = np.exp(1j * np.pi * antenna * np.sin(np.radians(30)) - 2j * np.pi * subcarrier / SECTOR.subcarriers)
    feed(operator, "wave", activate("wave"), {"ue": wave[None]})
    visit(page, operator, "wave")
    for name in ("True", "Reconstructed"):
        expect(page.get_by_role("img", name=f"{name}: strongest at 30 degrees and 1 tap")).to_be_visible()
    expect(page.get_by_role("img", name="Beams: ue at 30 degrees")).to_be_visible()


def test_markup_in_names_is_text_and_fits_a_phone(page, operator, activate):
    model = activate(MARKUP, name=MARKUP)
    feed(operator, MARKUP, model, {MARKUP: CHANNELS[0]})
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, operator, MARKUP)
    for place in ("#cell :checked", "#model :checked", "#ue-rows button", "#beam-legend", "#channel-ue"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator("#ue-rows td").last).to_have_text(f"{MARKUP} · pca · {model.id[:6]}")
    expect(page.locator("#drift-command")).to_contain_text(f"--cell='{MARKUP}'")
    expect(page.locator("#true-map canvas")).to_be_visible()
    expect(page.locator("img[src=x]")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_what_cannot_be_known_is_not_shown(page, operator, activate):
    model = activate("blind", "etype2")
    channels = {"a": CHANNELS[0], "b": CHANNELS[1]}
    feed(operator, "blind", model, channels, with_truth=False)
    visit(page, operator, "blind")
    expect(page.locator("#achieved")).to_have_text("unknown")
    expect(page.locator("#snr-chart")).to_contain_text("unknown")
    expect(page.locator("#true-map")).to_contain_text("no truth")
    expect(page.get_by_label("Bits a value")).to_be_hidden()

    feed(operator, "blind", model, channels)
    expect(page.locator("#achieved")).to_have_text(NUMBER)
    expect(page.locator("#nmse")).to_have_text("n/a")
    expect(page.locator("#channel-note")).to_contain_text("directions only")


def test_an_empty_cell_is_filled_by_training_from_the_page(page, operator, tmp_path):
    visit(page, operator, "default")
    expect(page.locator("#guidance")).to_contain_text("no model yet")
    expect(page.locator("#guidance-command")).to_contain_text(f"mlcf ue --bs {operator.url} ")
    expect(page.get_by_role("button", name="Roll back")).to_be_disabled()

    page.get_by_label("Codec").select_option("pca")
    page.get_by_role("button", name="Train").click()
    expect(page.locator("#guidance")).to_contain_text("No UE is attached")
    expect(page.locator("#job-state")).to_have_text("succeeded")
    [job] = operator.call("GET", "/v1/trainings")["trainings"]
    assert job["request"]["cdl"]["azimuth_spread_deg"] == 60
    assert operator.cell("default")["model"] == job["model"]
    scores = [f"{shown(job['result'][key]['nmse_db'])} dB" for key in ("validation", "pca", "dft")]
    expect(page.locator("#validation-rows tr").first.locator("td")).to_have_text(scores)

    np.save(path := tmp_path / f"{MARKUP}.npy", CHANNELS[:40, :, :8, :4])
    page.get_by_text("Upload a dataset").click()
    page.get_by_label("CSI file").set_input_files(path)
    page.get_by_role("button", name="Upload").click()
    expect(page.locator("#upload-message")).to_contain_text("40 snapshots of 8 subcarriers and 4 antennas")
    page.get_by_label("Codec").select_option("mlcf")
    page.get_by_label("Ratio", exact=True).fill("1/4")
    page.get_by_text("More options").click()
    page.get_by_label("Embedding").select_option("pca")
    for option, value in ("Landmarks", "20"), ("Neighbors", "8"), ("Iterations", "3"):
        page.get_by_label(option).fill(value)
    page.get_by_role("button", name="Train").click()
    expect(page.locator("#active-model")).to_contain_text(f"{MARKUP}.npy · mlcf")
    expect(page.locator("#model :checked")).to_contain_text("mlcf 1/4 · 8\N{MULTIPLICATION SIGN}any")
    expect(page.get_by_role("img", name="Loss of")).to_be_visible()


def test_drift_is_shown_with_its_event(page, operator, activate):
    activate("drifting")
    operator.call("PUT", cell_path("drifting", "policy"), {"window": 4})
    operator.call("PUT", cell_path("drifting", "ues", "ue"))
    noise = np.random.default_rng(0).normal(size=(4, *SECTOR.shape))
    for slot, channel in enumerate([*CHANNELS[:4], *noise]):
        sample = {"slot": slot, "channel": channel_to_map(channel)}
        operator.call("POST", cell_path("drifting", "ues", "ue", "samples"), sample)
    [event] = operator.monitor("drifting")["events"]
    visit(page, operator, "drifting")
    expect(page.locator("#drift-state")).to_have_text("drift")
    expect(page.locator("#drift-events")).to_contain_text(f"drift, {shown(event['recent_db'])} dB")
    expect(page.locator("#guidance")).to_contain_text("has reported yet")

    page.get_by_label("Bits a value").select_option("2")
    page.get_by_role("button", name="Activate").click()
    expect(page.locator("#drift-text")).to_contain_text("0 of 4 samples. 8 samples in all.")
    operator.call("POST", cell_path("drifting", "ues", "ue", "samples"), sample | {"slot": 8})
    expect(page.locator("#drift-text")).to_contain_text("1 of 4 samples. 9 samples in all.")


def test_a_thousand_ues_can_be_paged_sorted_and_filtered(page, operator, activate):
    channels = dict(zip((f"ue-{number}" for number in range(1, 1001)), itertools.cycle(CHANNELS), strict=False))
    receipts = feed(operator, "crowd", activate("crowd"), channels)
    with page.expect_request("**/precode?dry_run=true") as precode:
        visit(page, operator, "crowd")
    assert len(precode.value.post_data_json["ues"]) == 32
    assert precode.value.post_data_json["schedule"] == {}
    expect(page.locator("#coverage")).to_contain_text("scheduled from 32 of the 1,000 UEs")

    names = page.locator("#ue-rows button")
    expect(names).to_have_text(list(channels)[:10])
    page.get_by_role("button", name="Next page").click()
    expect(names).to_have_text(list(channels)[10:20])
    page.get_by_role("button", name="NMSE").dblclick()
    worst = max(receipt["nmse_db"] for receipt in receipts.values())
    expect(column(page, "NMSE").first).to_have_text(f"{shown(worst)} dB")
    page.get_by_label("Filter").fill("ue-777")
    expect(names).to_have_text(["ue-777"])
    names.press("Enter")
    expect(page.locator("#channel-ue")).to_contain_text("ue-777")

    expect(page.locator("#status")).to_have_text("Stale")
    expect(page.locator("#guidance")).to_contain_text("stale")


def test_a_missing_cell_is_named_and_gives_way_to_one_where_ues_report(page, operator, activate):
    activate("zone")
    operator.call("PUT", cell_path("abandoned", "ues", "silent"))
    for cell in operator.call("GET", "/v1/cells")["cells"]:
        if cell["reports"]:
            operator.detach_all(cell["cell"])
    with reporting(operator, "zone", ["a"]):
        visit(page, operator, "nope")
        expect(page.locator("#missing-cell")).to_have_text("There is no cell “nope”. This is “zone”.")
        page.goto(operator.url)
        expect(page.locator("#cell")).to_have_value("zone")
        expect(page.locator("#missing-cell")).to_be_hidden()


def test_a_hidden_tab_pauses(page, operator):
    visit(page, operator, "default")
    expect(page.locator("#board")).to_be_visible()
    hide = """hidden => {
        Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    page.evaluate(hide, True)
    expect(page.locator("#status")).to_have_text("Paused")
    page.evaluate(hide, False)
    expect(page.locator("#status")).to_have_text("Waiting for reports")


@contextmanager
def station_with_token(token, folder, port=0):
    command = [sys.executable, "-m", "emulator", "serve", f"--port={port}", f"--data-dir={folder}"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MLCF_")}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment | {"MLCF_TOKEN": token}) as bs:
        try:
            url = bs.stdout.readline().split()[-1]
            with Operator(url) as operator:
                operator.request("GET", "/health/ready")
            yield url
        finally:
            bs.terminate()


def test_the_token_is_asked_for_and_an_outage_passes(page, console_errors, tmp_path):
    field, status = page.get_by_label("Operator's token"), page.locator("#status")
    with station_with_token("secret", tmp_path) as url:
        page.goto(url)
        expect(field).to_be_focused()
        field.fill("wrong")
        field.press("Enter")
        expect(page.locator("#token-error")).to_contain_text("the token is wrong")
        field.fill("secret")
        field.press("Enter")
        expect(status).to_have_text("Waiting for reports")
        page.reload()
        expect(page.locator("#model-hint")).to_contain_text("no model yet")
        assert page.evaluate("[Object.values(sessionStorage), localStorage.length]") == [["secret"], 0]
        # The browser itself logs each refusal: one without a token, and one with the wrong one.
        assert ["401" in error for error in console_errors] == [True, True]

    expect(status).to_have_text("Reconnecting")
    expect(page.locator("#outage")).to_contain_text("The figures are from")
    page.get_by_label("The link's SNR").fill("0")
    page.get_by_label("The link's SNR").press("Enter")
    page.get_by_role("button", name="Train").click()
    complaints = page.locator(".message", has_text="does not answer")
    expect(complaints).to_have_count(2)
    with station_with_token("secret", tmp_path, port=url.rpartition(":")[2]):
        expect(status).to_have_text("Waiting for reports")
        expect(page.locator("#outage")).to_be_hidden()
        expect(complaints).to_have_count(0)
        page.close()
    console_errors[:] = [error for error in console_errors if not error.startswith("Failed to load resource")]
