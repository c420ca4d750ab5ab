"""The dashboard's forms and buttons, against a base station that has add-on codecs."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from common import FeedbackRate, ReadOptions
from common.cautions.figures import giveaway_line
from common.codecs.registry import BUILT_IN
from emulator.station.control import Operator
from emulator.station.local_station import local_station
from tests.dashboard import CHANNELS, column, feed, next_round, press, shown, stock, visit
from tests.golden import record_onnx, record_pairs
from tests.helpers import ROOT
from ue_client.connection import cell_path

TIMES = "\N{MULTIPLICATION SIGN}"


@pytest.fixture(scope="module")
def operator(browser, toy_codecs):
    with local_station() as url, Operator(url) as operator:
        yield operator


@pytest.fixture(scope="module")
def model(operator, tmp_path_factory):
    return stock(operator, tmp_path_factory.mktemp("model"), codec="pca", ratio="1/4")


def fill_cell(operator, cell, model, names="a"):
    operator.activate(cell, model.id, FeedbackRate())
    feed(operator, cell, model, dict(zip(names, CHANNELS, strict=False)))


def started_training(page):
    return page.expect_response(lambda answer: answer.request.method == "POST" and answer.url.endswith("/trainings"))


def test_the_page_names_no_codec():
    names = re.compile(rf"(?<![\w-])({'|'.join(BUILT_IN)})(?![\w-]| ue\b| network\b)", re.IGNORECASE)
    assert {
        path.name: found
        for path in (ROOT / "bs_server/dashboard").iterdir()
        if (found := names.findall(path.read_text()))
    } == {}


def test_an_add_on_is_trained_with_its_own_options_on_urban_channels_like_the_cells(page, operator, model):
    fill_cell(operator, "add-on", model)
    visit(page, operator, "add-on")
    page.get_by_label("Codec").select_option("beam")
    labels = page.locator("#train-form label:visible")
    expect(labels).to_contain_text(["Learn from", "Codec", "Activate when learned"])
    expect(labels).to_have_count(3)
    page.get_by_label("Codec").select_option("delta")
    expect(labels).to_have_count(6)
    expect(page.locator("#codec-summary")).to_have_text("Steps towards the channel.")
    expect(page.get_by_label("Grain")).to_have_attribute("placeholder", "0.25")
    page.get_by_label("Grain").fill("0.5")
    page.get_by_label("Flavour").select_option("salted")
    page.get_by_label("Memory").check()
    page.get_by_label("Learn from").select_option("UMi")
    page.get_by_label("BS panel").select_option("2 polarizations, 4 columns, 2 rows")
    page.get_by_text("More options").click()
    page.get_by_label("Snapshots").fill("40")
    page.get_by_text("Channel settings").click()
    page.get_by_label("Indoor share").fill("0")
    with started_training(page) as answer:
        press(page, "Train")

    expect(page.locator("#active-model")).to_contain_text(f"UMi · delta memory · 24{TIMES}any")
    job = operator.call("GET", f"/v1/trainings/{answer.value.json()['id']}")
    channel = {"profile": "umi", "antennas": 16, "subcarriers": 24, "polarization": "cross", "panel_rows": 2}
    assert job["request"]["cdl"].items() >= (channel | {"indoor_share": 0}).items()
    learned = operator.call("GET", f"/v1/models/{job['model']}")
    assert (learned["settings"], learned["memory"]) == ({"grain": 0.5}, True)
    assert learned["training"]["options"]["facts"]["panel_shape"] == "2x4x2"
    expect(page.locator("#job-notes")).to_contain_text("Salted.")
    expect(page.locator("#model-hint")).to_contain_text("with memory. Its size is set when it is trained.")
    expect(page.get_by_label("Bits a value")).to_be_hidden()
    expect(page.locator("#validation-columns th")).to_have_text(["Validation", "This model", "pca", "dft"])
    bits = [f"{job['result'][key]['payload_bits']:,.0f}" for key in ("validation", "pca", "dft")]
    expect(page.locator("#validation-rows tr").last.locator("td")).to_have_text(bits)


def test_a_training_shows_its_warnings_its_cautions_and_a_skipped_baseline(page, operator, model, tmp_path):
    fill_cell(operator, "warned", model)
    np.save(tmp_path / "offset.npy", CHANNELS[:60] + 5 + 5j)
    dataset = operator.upload_dataset(tmp_path / "offset.npy")
    body = {
        "dataset": dataset["id"],
        "codec": "beam",
        "subband_rows": 24,
        "ratio": "1/2",
        "activate": {"cell": "warned"},
    }
    job_id = operator.call("POST", "/v1/trainings", body)["id"]
    operator.wait_for_training(job_id)
    result = operator.call("GET", f"/v1/trainings/{job_id}")["result"]
    visit(page, operator, "warned")
    expect(page.locator("#job-warnings")).to_contain_text("The codec beam ignores the option ratio.")
    for place in "#job-warnings", "#cautions":
        expect(page.locator(place)).to_contain_text("The values are not centred on 0 but on 5.")
    expect(page.locator("#job-notes")).to_contain_text(giveaway_line(result["giveaway"]))
    expect(page.locator("#job-notes")).to_contain_text(f"dft has no result at these bits: {result['dft']['skipped']}")
    expect(page.locator("#validation-columns")).not_to_contain_text("dft")
    expect(page.locator("#validation-rows td").first).to_have_text("n/a")


def test_a_queued_and_a_running_training_are_cancelled(page, operator):
    visit(page, operator, "default")
    page.get_by_label("Learn from").select_option("urban preset")
    jobs = []
    for _ in range(2):
        with started_training(page) as answer:
            press(page, "Train")
        jobs.append(answer.value.json())
    assert (jobs[0]["request"]["cdl"]["rx"], jobs[0]["request"]["cdl"]["subcarriers"]) == (4, 52)
    expect(page.locator("#job-state")).to_have_text("running")
    page.locator("#job-queue button").click()
    expect(page.locator("#job-queue li")).to_have_count(0)
    assert [operator.call("GET", f"/v1/trainings/{job['id']}")["state"] for job in jobs] == ["running", "failed"]
    press(page, "Cancel this run")
    expect(page.locator("#job-state")).to_have_text("cancelled")
    expect(page.get_by_role("button", name="Cancel")).to_have_count(0)
    assert operator.call("GET", f"/v1/trainings/{jobs[0]['id']}")["error"] == "the training was cancelled"


def test_a_model_or_a_rank_that_does_not_fit_needs_a_yes(page, operator, tmp_path):
    two_antennas = CHANNELS.reshape(-1, 2, *CHANNELS.shape[2:])
    model = stock(operator, tmp_path, two_antennas, codec="pca", ratio="1/4")
    fill_cell(operator, "misfit", model)
    other = stock(operator, tmp_path, CHANNELS[:40, :, :12], codec="pca", ratio="1/2")
    visit(page, operator, "misfit")
    dialog = page.get_by_role("dialog")
    page.get_by_role("combobox", name="Rank").select_option("2")
    press(page, "Activate")
    expect(dialog).to_contain_text("Rank 2 needs 2 antennas at each end, but 1 of the cell's UEs")
    page.keyboard.press("Escape")

    page.get_by_role("combobox", name="Model").select_option(f"pca 1/2 · 12{TIMES}any · {other.id[:6]}")
    press(page, "Activate")
    expect(dialog).to_contain_text("takes 12 subcarriers, but 1 of the cell's UEs last reported 24")
    press(page, "Go back")
    assert (operator.cell("misfit")["model"], operator.cell("misfit")["rank"]) == (model.id, 1)
    press(page, "Activate")
    press(page, "Activate anyway")
    expect(page.locator("#active-model")).to_contain_text(other.id[:6])
    press(page, "Roll back")
    expect(page.locator("#active-model")).to_contain_text(model.id[:6])


def test_the_upload_takes_every_read_option_and_a_misfit_is_not_activated_unasked(page, operator, model, tmp_path):
    fill_cell(operator, "upload", model)
    np.save(tmp_path / "flat.npy", CHANNELS[:30].reshape(30, -1) + 5)
    visit(page, operator, "upload")
    page.get_by_text("Upload a dataset").click()
    expect(page.locator("#read-options label")).to_have_count(len(ReadOptions.model_fields))
    page.get_by_label("CSI file").set_input_files(tmp_path / "flat.npy")
    given = {"reshape": "-1,24,16", "axes": "snapshot,subcarrier,rx", "drop_subcarriers": "0:4", "offset": "5"}
    for key, value in given.items():
        page.get_by_label(key.replace("_", " ")).fill(value)
    page.get_by_label("Uplink").check()
    page.get_by_label("Port order").select_option("interleaved")
    press(page, "Upload")
    expect(page.locator("#upload-message")).to_contain_text("30 snapshots of 20 subcarriers and 16 antennas")
    read = operator.call("GET", "/v1/datasets")["datasets"][-1]["read"]
    assert read == given | {"offset": 5, "uplink": True, "port_order": "interleaved"}

    before = operator.call("GET", "/v1/trainings")
    press(page, "Train")
    expect(page.get_by_role("dialog")).to_contain_text(
        "has 20 subcarriers and 16 antennas, but the cell's UEs report 24"
    )
    press(page, "Go back")
    assert operator.call("GET", "/v1/trainings") == before

    page.get_by_label("Offset").fill("4")
    press(page, "Upload")
    namesakes = page.locator("#source option", has_text="flat.npy · 30 snapshots")
    expect(namesakes).to_have_count(2)
    assert len(set(namesakes.all_text_contents())) == 2


def test_silent_ues_are_detached_and_then_all(page, operator, model, console_errors):
    fill_cell(operator, "leaving", model, ["gone", "here"])
    visit(page, operator, "leaving")
    expect(column(page, "Age")).to_have_text([re.compile(r"\d s")] * 2)
    page.get_by_label("Silent for").fill("3")
    time.sleep(3)
    feed(operator, "leaving", model, {"here": CHANNELS[1]})
    page.get_by_label("Silent for").press("Enter")
    expect(page.locator("#detach-message")).to_have_text("Detached 1 UE.")
    expect(column(page, "UE")).to_have_text(["here"])
    press(page, "Detach all")
    press(page, "Detach them")
    expect(page.locator("#guidance")).to_contain_text("No UE is attached")
    expect(page.locator("#guidance-command")).to_contain_text("--antennas 16 --subcarriers 24")
    assert operator.call("GET", cell_path("leaving", "ues"))["ues"] == []
    page.close()
    # A round of polling that is under way may still ask for a UE that has just gone.
    console_errors[:] = [error for error in console_errors if not re.search(r"status of 40[49]", error)]


def test_the_page_works_behind_a_path_prefix(page, operator, model):
    fill_cell(operator, "proxied", model)
    prefix, outside = f"{operator.url}/lab/bs", []

    def proxy(route):
        if route.request.url.startswith(f"{prefix}/"):
            route.continue_(url=route.request.url.replace(prefix, operator.url))
        else:
            outside.append(route.request.url)
            route.abort()

    page.route("**/*", proxy)
    page.goto(f"{prefix}/")
    page.get_by_role("combobox", name="Cell").select_option("proxied")
    next_round(page)
    expect(page.locator("#achieved")).to_have_text(shown(operator.precode("proxied")["se"][0]["achieved"]))
    page.get_by_label("Bits a value").select_option("2")
    press(page, "Activate")
    expect(page.locator("#active-model")).to_contain_text("2 bits")
    expect(page.locator("#drift-command")).to_contain_text(f"--bs {prefix} ")
    assert page.url == f"{prefix}/?cell=proxied"
    assert page.get_by_role("link", name="API").evaluate("link => link.href") == f"{prefix}/docs"
    assert outside == []


def test_an_activation_keeps_the_objective_and_the_cqis_offset_until_they_are_changed(page, operator, model):
    fill_cell(operator, "aimed", model)
    operator.activate(
        "aimed", model.id, FeedbackRate(bits=4, cqi="wideband", objective="throughput", cqi_offset_db=-15)
    )
    page.goto(f"{operator.url}/?cell=aimed")
    page.get_by_label("Bits a value").select_option("2")
    press(page, "Activate")
    expect(page.locator("#active-model")).to_contain_text(re.compile("2 bits.*aimed at throughput"))
    page.get_by_label("Objective").select_option("sgcs")
    press(page, "Activate")
    expect(page.locator("#active-model")).not_to_contain_text("throughput")
    assert operator.call("GET", cell_path("aimed"))["cqi_offset_db"] == -15


def test_a_double_click_rolls_back_once_and_a_late_one_not_at_all(page, operator, model, console_errors):
    for bits in 1, 2, 3, 4:
        operator.activate("back", model.id, FeedbackRate(bits))
    visit(page, operator, "back")
    expect(page.locator("#active-model")).to_contain_text("4 bits")
    # The second click comes at the worst moment: as soon as the page shows the result of the first.
    page.evaluate("""() => new Promise((done) => {
        const [first, second] = [new MouseEvent("click"), new MouseEvent("click")];
        const click = (event) => document.getElementById("roll-back").dispatchEvent(event);
        const changed = new MutationObserver(() => setTimeout(() => done(click(second))));
        changed.observe(document.getElementById("active-model"), { childList: true });
        click(first);
    })""")
    next_round(page)
    assert operator.cell("back")["bits"] == 3

    def someone_else_first(route):
        operator.call("POST", cell_path("back", "rollback"))
        route.continue_()

    page.route("**/rollback?*", someone_else_first, times=1)
    page.wait_for_timeout(500)
    press(page, "Roll back")
    expect(page.locator("#model-message")).to_contain_text("changed meanwhile")
    assert operator.cell("back")["bits"] == 2
    assert "409" in console_errors.pop()


def test_an_imported_model_offers_its_ranks_and_cannot_be_trained(page, operator):
    imported = operator.import_model(record_onnx.FOLDER / "eigenvectors.model")
    operator.activate("imported", imported["id"], FeedbackRate())
    visit(page, operator, "imported")
    expect(page.locator("#model-hint")).to_contain_text("It conveys directions")
    expect(page.get_by_label("Rank").first.locator("option")).to_contain_text(["1", "2", "3", "4", "auto"])
    expect(page.get_by_label("Codec")).not_to_contain_text("onnx")
    expect(page.locator("#budget")).to_be_hidden()
    with_sizes = operator.import_model(record_pairs.FOLDER / "layers.model")
    operator.activate("imported", with_sizes["id"], FeedbackRate(budget=60))
    expect(page.locator("#budget")).to_have_value("60")
    expect(page.locator("#budget")).to_be_visible()
