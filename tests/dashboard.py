"""What the tests of the dashboard share: channels, and ways to fill a cell and to read the page."""

from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import expect

from common import ChannelConfig, TrainOptions, draw_drops, save_model, train
from common.codecs import DEFAULT_RATE
from common.feedback.wire import channel_to_map
from ue_client.connection import cell_path

SECTOR = ChannelConfig(antennas=16, subcarriers=24, azimuth_spread_deg=60)
CHANNELS = draw_drops(SECTOR, 200, np.random.default_rng(1))
MARKUP = "<img src=x onerror=alert(1)> <b>&amp;?#%"

expect.set_options(timeout=90_000)  # a first training also compiles the codec


def stock(operator, folder, channels=CHANNELS, name="", **options):
    """Train a model here, which is quicker than in the base station's child process, and import it."""
    model = train(channels, TrainOptions(**options), baselines=False)
    save_model(model, folder / model.id)
    operator.import_model(folder / model.id, name=name)
    return model


def visit(page, operator, cell):
    page.goto(f"{operator.url}/?{urlencode({'cell': cell})}")


def feed(operator, cell, model, channels, *, with_truth=True, rate=DEFAULT_RATE):
    """Attach the UEs that `channels` names, and send one report of each through the batch route."""
    reports = []
    for ue, channel in channels.items():
        last_slot = operator.call("PUT", cell_path(cell, "ues", ue))["slot"]
        report = model.encode(channel, rate, slot=(last_slot or 0) + 1).to_map()
        reports.append({"ue": ue, "report": report | ({"truth": channel_to_map(channel)} if with_truth else {})})
    answer = operator.call("POST", cell_path(cell, "reports"), {"reports": reports})
    assert answer["refused"] == 0
    return {receipt["ue"]: receipt for receipt in answer["results"]}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def shown(value):
    return f"{value:.1f}".replace("-", "\N{MINUS SIGN}")


def next_round(page):
    """Wait until a round of polling has begun and been drawn, which is so when the one after it begins."""
    for _ in range(2):
        with page.expect_request("**/v1/cells"):
            page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def column(page, title):
    """The cells of one column of the table of UEs."""
    place = page.locator("#ue-columns th").all_text_contents().index(title)
    return page.locator(f"#ue-rows td:nth-child({place + 1}):visible")
