"""Pairs that are discrete, cut to several sizes, one for each layer or rank, or recurrent, against a plain loop."""

import math
import tempfile
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlcf_link as ml
from common import FeedbackRate, Learned, Model, ReportError
from common.codecs.external.digits import Digits
from common.core import notices
from common.core.errors import MissingBaseError
from common.feedback.memory import UeMemory, decode_held, latest_name
from common.feedback.trust import usual_similarity
from emulator.cli import main
from tests.pair_kinds import KINDS, MIXED
from tests.pairs import TEST, TRAIN, literal_rows, literal_sgcs, reals
from tests.shared import shared
from ue_client import UE

pytestmark = pytest.mark.filterwarnings("error::mlcf_link.MlcfWarning")
LIKE = TRAIN[:8]
TRACKS = np.asarray(ml.generate(6, tracks=4, slot=5, speed=3, preset="urban", seed=3))
each_kind = pytest.mark.parametrize("name", KINDS)


def wrap(kind, **changes):
    halves = [[pair.encode for pair in kind.pairs], [pair.decode for pair in kind.pairs]]
    return ml.wrap(*halves, **{"like": LIKE, "input_axes": "subband,tx,reim"} | kind.keywords | changes)


@cache
def wrapped(name):
    return wrap(KINDS[name])


@shared
def imported(name):
    """By the command, with the same keywords as flags."""

    kind, keywords = KINDS[name], {"input_axes": "subband,tx,reim"} | KINDS[name].keywords
    flags = [
        f"--{key.replace('_', '-')}" + ("" if value is True else f"={','.join(map(str, np.ravel(value)))}")
        for key, value in keywords.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        graphs = {f"{folder}/{at}.onnx": each for at, each in enumerate(g for p in kind.pairs for g in p.graphs)}
        for path, graph in graphs.items():
            onnx.save(graph, path)
        np.save(data := Path(folder, "csi.npy"), LIKE)
        assert not main(["import", *graphs, "--data", str(data), *flags, "--out", f"{folder}/model"])
        return ml.load_model(f"{folder}/model")


def loop_sgcs(kind, tracks, rank=2):
    return np.mean([literal_sgcs(literal_rows(track, rank), kind.loop(track, rank)) for track in tracks])


@each_kind
@pytest.mark.parametrize("made", [wrapped, imported])
def test_evaluate_gives_the_loop_s_sgcs_in_the_bits_of_the_closed_form(name, made):
    kind = KINDS[name]
    result = ml.evaluate(made(name), TRACKS, rank=2, **kind.rate)
    assert (result.payload_bits, result.sgcs) == (kind.bits(2), pytest.approx(loop_sgcs(kind, TRACKS), abs=1e-5))


def test_a_report_is_rounded_up_to_whole_bits_only_once():
    assert [ml.evaluate(wrapped("vector"), TEST[:2], rank=rank).payload_bits for rank in (1, 2)] == [62, 123]


@each_kind
def test_the_live_link_gives_the_same(name, bs, cell):
    kind = KINDS[name]
    bs.deploy(imported(name), cell, rank=2, **kind.rate)
    with UE(bs.url, "ue", cell=cell) as ue:
        receipts = [ue.report(channel, truth=channel) for channel in TRACKS[0]]
    assert {each["payload_bits"] for each in receipts} == {kind.bits(2)}
    assert np.mean([each["sgcs"] for each in receipts]) == pytest.approx(loop_sgcs(kind, TRACKS[:1]), abs=1e-5)


def test_all_run_in_a_comparison_with_their_memory_and_at_every_size():
    with warnings.catch_warnings(action="ignore"):
        models = {name: wrapped(name) for name in KINDS}
        rows = ml.compare(TRAIN[:4], test=TRACKS[:2], codecs=[], models=models, rank=2, jobs=1).rows
    kinds = [
        (name, replace(kind, length=n)) for name, kind in KINDS.items() for n in kind.keywords.get("sizes", [None])
    ]
    assert [(row["codec"], row["payload_bits"]) for row in rows] == [(name, kind.bits(2)) for name, kind in kinds]
    assert [row["sgcs"] for row in rows] == pytest.approx([loop_sgcs(kind, TRACKS[:2]) for _, kind in kinds], abs=1e-5)


def test_all_run_in_a_network():
    small = {"ues_per_cell": 1, "slots": 5, "warm_up": 6, "drops": 1, "jobs": 1}
    with warnings.catch_warnings(action="ignore"):
        rows = ml.network(model={name: wrapped(name) for name in KINDS}, rank=2, budget=100, **small).results
    own_bits = {row["codec"]: row["payload_bits"] - row["cqi_bits"] for row in rows if row["cell_se"] > 0}
    assert {row["encoder_flops"] for row in rows} == {None}  # they are functions of NumPy arrays
    assert own_bits == {name: kind.bits(2) + 3 * (name == "recurrent") for name, kind in KINDS.items()}


@pytest.mark.parametrize(("budget", "length"), [(20, 8), (39, 8), (40, 16), (1000, 32), (None, 32)])
def test_a_budget_chooses_the_largest_size_that_fits_and_the_bs_trusts_it_no_more(budget, length):
    kind, model = replace(KINDS["sizes"], length=length), wrapped("sizes")
    result = ml.evaluate(model, TEST, budget=budget)
    assert (result.payload_bits, result.sgcs) == (kind.bits(1), pytest.approx(loop_sgcs(kind, [TEST], 1), abs=1e-5))
    trust = model.decode(model.encode(TEST[0], FeedbackRate(budget=budget))).usual_sgcs
    assert trust == pytest.approx(loop_sgcs(kind, [LIKE], 1), abs=1e-4)
    assert usual_similarity(model.training, 1, 20) < usual_similarity(model.training, 1, 80)


def test_a_real_latent_is_cut_too_and_the_decoder_gets_zeros():
    seen = []

    def decode(latent):
        seen.append(latent)
        return latent

    flat = {"input": "channel", "input_axes": "subcarrier,tx,reim", "like": LIKE[:, :2, :2, :2]}
    model = ml.wrap(lambda h: h.reshape(len(h), 8), decode, sizes=[3, 8], bits=6, **flat)
    assert model.decode(model.encode(LIKE[0, :2, :2, :2], FeedbackRate(budget=111))).payload_bits == 16 + 2 * 3 * 6
    assert seen[-1][:, :3].all() and seen[-1].shape == (2, 8) and not seen[-1][:, 3:].any()


@pytest.mark.parametrize("name", ["sizes", "layers", "ranks", "recurrent"])
def test_the_ue_may_choose_its_rank(name):
    kind, model = KINDS[name], wrapped(name)
    rate = FeedbackRate(rank="auto", **kind.rate)
    for known in (model.decode(model.encode(channel, rate)) for channel in TEST[:4]):
        length = {1: 32, 2: 16, 3: 8, 4: 8}[known.rank] if name == "sizes" else None
        assert known.payload_bits == replace(kind, length=length).bits(known.rank) + (1 if len(kind.pairs) > 1 else 2)


@pytest.mark.parametrize(
    ("name", "rate", "words"),
    [
        ("sizes", {"budget": 39, "rank": 2}, "at rank 2 this model's smallest report has 40 bits"),
        ("sizes", {"bits": 2}, "give it no `bits`"),
        ("mixed", {"budget": 80}, "only if it was made with `sizes`"),
        ("layers", {"rank": 3}, "at most rank 2"),
    ],
)
def test_a_size_or_rank_that_the_model_lacks_is_refused(name, rate, words):
    with pytest.raises(ml.SettingsError, match=words):
        ml.evaluate(wrapped(name), TEST, **rate)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("mixed", {"levels": 5}, r"is [567], but with 5 `levels` it must be an integer from 0 to 4"),
        ("mixed", {"levels": [8, 5, 5]}, "has 3 numbers, but the latent has 32 values"),
        ("mixed", {"levels": 0}, "levels"),
        ("mixed", {"levels": 2.5}, "levels"),
        ("mixed", {"sizes": [32, 64]}, "values and not its bits, and it has only 32"),
        ("mixed", {"fill": -1}, "give both"),
        ("mixed", {"recurrent": True}, "takes 1 positional argument but 2"),
        ("recurrent", {"recurrent": False}, "missing 1 required positional argument: 'state'"),
        ("layers", {"per": None}, "what each of the 2 pairs codes"),
        ("layers", {"like": LIKE[:, :1]}, "the CSI has at most rank 1"),
        ("ranks", {"per": "layer"}, "takes all layers at once"),
    ],
)
def test_a_wrong_declaration_is_refused(name, changes, words):
    with pytest.raises(ml.MlcfError, match=words):
        wrap(KINDS[name], **changes)


@pytest.mark.parametrize(
    "changes", [{"levels": [3, 3]}, {"levels": 1}, {"latent_shape": [5]}, {"per": None}, {"format": 3}, {"sizes": [0]}]
)
def test_damaged_settings_are_refused(changes):
    model = imported("layers")

    spec = replace(model.spec, settings=model.spec.settings | changes)
    with pytest.raises(ml.ModelError):
        Model.from_learned(Learned(spec, model.arrays("encoder"), model.arrays("decoder")), {})


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1, 2, 3, 4, 5, 1000, 2**24]), min_size=1, max_size=6), st.sampled_from([1, 7, 50]))
def test_indices_are_the_digits_of_one_number(some, times):
    radices = np.array([2, *some] * times)
    indices, digits = np.random.default_rng(times).integers(radices), Digits(radices)
    number = sum(int(index) * math.prod(radices[at + 1 :].tolist()) for at, index in enumerate(indices))
    (payload,) = digits.packed(indices[None])
    assert digits.bits == math.ceil(math.fsum(np.log2(radices))) and len(payload) == math.ceil(digits.bits / 8)
    assert int.from_bytes(payload) == number << -digits.bits % 8 and np.array_equal(digits.unpacked(payload), indices)


def test_a_number_beyond_the_last_latent_is_refused():
    report = wrapped("mixed").encode(TEST[0])
    assert MIXED.prod().item() ** 8 < 2**80 - 1
    with pytest.raises(ReportError, match="no latent of this model has"):
        wrapped("mixed").decode(replace(report, payload=b"\xff" * 10))


def test_a_recurrent_pair_gains_from_its_memory_and_says_when_it_has_none():
    kind, drops = KINDS["recurrent"], TRACKS.reshape(-1, *TRACKS.shape[2:])
    with pytest.warns(ml.MlcfWarning, match="every report was a first one"):
        afresh = ml.evaluate(wrapped("recurrent"), drops).sgcs
    assert afresh == pytest.approx(loop_sgcs(kind, drops[:, None], 1), abs=1e-5)
    assert afresh < ml.evaluate(wrapped("recurrent"), TRACKS).sgcs


def test_a_recurrent_pair_s_quantizer_is_fitted_to_its_later_latents_too():
    def encode(x, state):  # the first latent is a tenth of the others
        return x.reshape(len(x), -1) * (0.1 if state is None else 1), np.ones((len(x), 1))

    pair, keywords = (
        (encode, lambda z, state: (z, None)),
        {"input_axes": "subband,tx,reim", "recurrent": True, "bits": 8},
    )
    assert ml.evaluate(ml.wrap(*pair, like=TRACKS[:, :5], **keywords), TRACKS[:, 4:] * 1j**0.5, last=1).sgcs > 0.99
    with pytest.warns(ml.MlcfWarning, match="fitted to first reports alone"):
        ml.wrap(*pair, like=LIKE, **keywords)


def test_a_recurrent_decoder_that_reads_the_encoder_s_past_is_refused():
    pair, seen = KINDS["recurrent"].pairs[0], []

    def encode(x, state):
        seen[:] = [x.reshape(len(x), -1)]
        return pair.encode(x, state)

    def decode(latent, state):
        return pair.decode(latent, None if state is None else seen[0])

    with pytest.raises(ml.ModelError, match="round the payload"):
        ml.wrap(encode, decode, like=LIKE, input_axes="subband,tx,reim", levels=3, recurrent=True)


INPUTS = np.float32(reals(literal_rows(TRACKS, 2)))
_EVENTS = st.tuples(
    st.sampled_from(["round trip"] * 6 + ["report", "arrive", "receipt"] * 2 + ["restart ue", "restart bs", "swap"]),
    st.integers(0, 3),
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(_EVENTS, min_size=20, max_size=40))
def test_every_decoded_report_is_the_loop_s_result_for_the_history_that_it_names(events):
    """Reports and receipts stay in the air for ever, so each may arrive late, again or never."""
    kind, first, rate = KINDS["recurrent"], wrapped("recurrent"), FeedbackRate(rank=2)
    models = [first, Model(first.encoder_half, first.decoder_half, {})]
    channels = TRACKS.reshape(-1, *TRACKS.shape[2:])
    ue, held, reports, receipts, histories = UeMemory(), (), [], [], {None: []}

    def report():
        time = len(reports) % len(channels)
        sent = ue.encode(models[0].encoder, channels[time], rate, slot=len(reports))
        history = [*histories[sent.base], time]
        histories.setdefault(ue.latest_name, history)
        reports.append((sent, history))

    def arrive(sent, history):
        nonlocal held
        try:
            decoded, held = decode_held(next(each for each in models if each.id == sent.model), sent, held)
        except MissingBaseError:
            return ue.refused(sent)
        for layer, rows in enumerate(decoded.directions().rows):
            expected = kind.through(kind.pairs[0], INPUTS[history, layer])[-1].reshape(13, 32, 2) @ [1, 1j]
            assert np.allclose(rows, expected / np.linalg.norm(expected, axis=-1, keepdims=True), 0, 1e-5)
        receipts.append(latest_name(held))
        return receipts[-1]

    def round_trip():
        report()
        ue.acknowledge(arrive(*reports[-1]))

    with notices.diverted():
        round_trip()
        for event, age in events:
            match event:
                case "round trip":
                    round_trip()
                case "report":
                    report()
                case "arrive":
                    arrive(*reports[-1 - age % len(reports)])
                case "receipt":
                    ue.acknowledge(receipts[-1 - age % len(receipts)])
                case "restart ue":
                    ue = UeMemory()
                case "restart bs":
                    held = ()
                case "swap":
                    models.reverse()
        for _ in range(3):  # whatever has happened, the ends agree again
            round_trip()
    assert reports[-1][0].base and receipts[-1] == ue.latest_name
