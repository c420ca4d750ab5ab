import numpy as np
import pytest

from common import ChannelConfig, FeedbackRate, Model, TrainOptions, evaluate, train
from common.codecs import get_codec
from common.codecs.mlcf.embedding import embed
from common.codecs.mlcf.landmarks import Moments, partner_landmarks, select_landmarks
from common.codecs.mlcf.weights import Neighborhoods
from common.codecs.shared.quantizer import read_gain
from common.core.types import no_progress
from common.mimo.metrics import unit_power
from tests import literal
from tests.helpers import outside_file
from tests.servers import QUICK, SMALL, channels, small_model

FLOAT = FeedbackRate(bits="float")


def dense(weights, count):
    matrix = np.zeros((len(weights.index), count))
    np.put_along_axis(matrix, weights.index, weights.value, axis=1)
    return matrix.T


@pytest.mark.parametrize(
    ("dimension", "k", "count"), [(96, 50, 32), (6, 50, 32), (20, 7, 45), (2, 9, 1), (5, 1, 3), (3, 80, 1100)]
)
@pytest.mark.parametrize("penalised", [False, True])
def test_weights_equal_theorem_2(dimension, k, count, penalised):
    rng = np.random.default_rng(dimension)
    landmarks, samples = rng.normal(size=(80, dimension)), rng.normal(size=(count, dimension))
    penalty = rng.uniform(0, 0.1, 80) if penalised else None
    weights = Neighborhoods(landmarks, neighbors=k, locality=1e-3).weights(samples, penalty)
    expected = literal.weight_matrix(samples.T, landmarks.T, k, 1e-3, penalty)
    np.testing.assert_allclose(dense(weights, 80), expected, atol=1e-6)
    np.testing.assert_allclose(weights.combine(landmarks), expected.T @ landmarks, atol=1e-6)


@pytest.mark.parametrize("dimension", [2, 30])
def test_a_sample_on_a_landmark_gives_that_landmark_even_among_duplicates(dimension):
    landmarks = np.repeat(np.random.default_rng(0).normal(size=(10, dimension)), 7, axis=0)
    weights = Neighborhoods(landmarks, neighbors=10, locality=1e-3).weights(landmarks)
    np.testing.assert_allclose(weights.combine(landmarks), landmarks, atol=1e-6)
    assert all(len(set(row)) == 10 for row in weights.index)


def test_sweep_and_objective_equal_theorem_1():
    rng = np.random.default_rng(1)
    samples, landmarks = rng.normal(size=(200, 8)), rng.normal(size=(20, 8))
    weights = Neighborhoods(landmarks, neighbors=6, locality=0.05).weights(samples)
    moments, matrix = Moments.of(samples, weights, 20, 0.05), dense(weights, 20)
    assert moments.objective(landmarks, 0.3) == pytest.approx(
        literal.objective(samples.T, landmarks.T, matrix, 0.05, 0.3)
    )
    np.testing.assert_allclose(
        moments.sweep(landmarks).T, literal.dictionary_sweep(samples.T, landmarks.T, matrix, 0.05)
    )


def test_selection_equals_algorithm_1():
    samples = np.random.default_rng(2).normal(size=(150, 8))
    settings = {"count": 15, "neighbors": 5, "locality": 0.01, "sparsity": 0.5, "iterations": 3}
    selection = select_landmarks(samples, **settings, rng=np.random.default_rng(3))

    x, dictionary = samples.T, samples[np.random.default_rng(3).choice(150, 15, replace=False)].T
    weights = literal.weight_matrix(x, dictionary + 1e-7, 5, 0.01)  # the literal form is singular on a landmark
    losses = [literal.objective(x, dictionary, weights, 0.01, 0.5) / 150]
    for _ in range(3):
        g = 1 / (2 * np.linalg.norm(weights, axis=1))
        dictionary = literal.dictionary_sweep(x, dictionary, weights, 0.01)
        weights = literal.weight_matrix(x, dictionary, 5, 0.01, 0.5 * g)
        losses.append(literal.objective(x, dictionary, weights, 0.01, 0.5) / 150)
    np.testing.assert_allclose(selection.losses, losses, rtol=1e-5)
    np.testing.assert_allclose(selection.landmarks.T, dictionary, atol=1e-4)

    y, w = samples[:, :2].T, literal.weight_matrix(x, dictionary, 5, 0.01)
    np.testing.assert_allclose(
        partner_landmarks(y.T, selection, ridge=0).T, y @ w.T @ np.linalg.inv(w @ w.T), atol=1e-4
    )


def test_selection_stops_once_the_loss_settles():
    samples = np.random.default_rng(4).normal(size=(300, 3))
    settings = {"count": 10, "neighbors": 10, "locality": 0.1, "sparsity": 0, "iterations": 400}
    losses = select_landmarks(samples, **settings, rng=np.random.default_rng(0)).losses
    assert 3 < len(losses) < 400
    assert np.all(np.diff(losses) <= 1e-12)  # with k = M the neighbour sets are fixed, so Theorem 3 holds


def test_the_codec_equals_the_literal_compression_and_reconstruction():
    data = unit_power(channels(200))
    learned = get_codec("mlcf").train(data, data[:5], TrainOptions(**QUICK), no_progress)
    model, channel = Model.from_learned(learned, {}), channels(1, seed=5)[0].astype(complex)
    report = model.encode(channel, FLOAT)
    encoder, decoder = ({k: v.T.astype(float) for k, v in half.items()} for half in (learned.encoder, learned.decoder))
    gain = read_gain(report.payload)
    embedding = literal.compress(channel[0] / gain, encoder["high"], encoder["low"], 16, 1e-3)
    expected = gain * literal.reconstruct(embedding, decoder["low"], decoder["high"], 16, 1e-3)
    np.testing.assert_allclose(model.decode(report).channel[0], expected, atol=1e-4 * gain)


def test_ltsa_spends_no_coordinate_on_an_outlier():
    rng = np.random.default_rng(6)
    plane = rng.uniform(-1, 1, size=(300, 2))
    plane[0] = 3
    samples = plane @ rng.normal(size=(2, 10)) + 0.01 * rng.normal(size=(300, 10))
    embedded = np.c_[embed(samples, "ltsa", dimension=2, neighbors=20, locality=1e-3), np.ones(300)]
    assert np.std(plane - embedded @ np.linalg.lstsq(embedded, plane)[0]) < 0.05


@pytest.mark.parametrize("embedding", ["ltsa", "lle", "pca"])
def test_each_embedding_reconstructs_unseen_channels(embedding):
    facing = SMALL.model_copy(update={"azimuth_spread_deg": 0})
    model = train(channels(200, 1, facing), TrainOptions(**QUICK | {"embedding": embedding, "neighbors": 30}))
    assert evaluate(model, channels(30, 2, facing), FLOAT)["nmse_db"] < -15


def test_auto_keeps_the_better_embedding_and_says_so():
    model = train(channels(200), TrainOptions(**QUICK | {"embedding": "auto"}))
    scores = model.training["details"]["embedding_nmse_db"]
    assert model.spec.settings["embedding"] == min(scores, key=scores.get)
    assert f"{abs(scores['pca'] - scores['ltsa']):.2f} dB better" in model.training["notes"][-1]


@pytest.mark.parametrize("codec", ["mlcf", "pca"])
@pytest.mark.parametrize("scale", [1e-12, 1e6, 1e-30])
def test_scale_does_not_matter(codec, scale):
    model, test = small_model(codec=codec), channels(40)
    assert evaluate(model, test * np.float32(scale))["nmse_db"] == pytest.approx(
        evaluate(model, test)["nmse_db"], abs=0.1
    )


def test_a_model_takes_more_antennas_and_several_receivers():
    wider = channels(20, config=ChannelConfig(antennas=16, rx=2, subcarriers=16))
    scores = evaluate(small_model(), wider)
    assert scores["nmse_db"] < -15
    assert scores["payload_bits"] == 16 + 4 * 8 + 32 * 4 * 4


def test_a_zero_channel_comes_back_as_zero():
    model = small_model()
    assert not model.decode(model.encode(np.zeros((16, 8)))).channel.any()


def test_pca_equals_scikit_learn():
    from sklearn.decomposition import PCA

    def columns(data):
        return np.concatenate([data.real, data.imag], axis=2)[:, 0].swapaxes(1, 2).reshape(-1, 32).astype(float)

    data, test = unit_power(channels(100)), unit_power(channels(10, 7))
    learned = get_codec("pca").train(data, test, TrainOptions(codec="pca", ratio="1/8"), no_progress)
    pca, x = PCA(4).fit(columns(data)), columns(test)
    expected = 10 * np.log10(np.sum((x - pca.inverse_transform(pca.transform(x))) ** 2) / np.sum(x**2))
    assert evaluate(Model.from_learned(learned, {}), test, FLOAT)["nmse_db"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("ratio", "paper_db"), [("1/16", -23.74), ("1/8", -25.06), ("1/4", -30.40)])
def test_it_beats_the_papers_table_on_sionnas_channels(ratio, paper_db):
    data, test = (np.load(outside_file(f"sionna/cdl-a.{part}.npy"))[:, None] for part in ("train", "test"))
    model = train(data, TrainOptions(ratio=ratio, embedding="ltsa", neighbors=50))
    assert evaluate(model, test, FLOAT)["nmse_db"] < paper_db


def test_defaults_hold_on_measured_wifi():
    data, test = (np.load(outside_file(f"measured/intel5300.{part}.npy"))[:, None] for part in ("train", "test"))
    model = train(data, TrainOptions(ratio="1/8"))
    assert "rounded to d = 8" in model.training["notes"][0]
    assert evaluate(model, test, FLOAT)["nmse_db"] < -20
