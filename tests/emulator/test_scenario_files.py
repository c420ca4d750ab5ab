import pytest

from common import SettingsError
from emulator.scenario import load_sweep

TEXT = """name = "Größe"\n[feedback]\nbits = 4\n[[ues]]\nname = "cars"\nspeed_kmh = 50\n"""


def load(tmp_path, text, sweep=None, encoding="utf-8"):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return load_sweep(tmp_path / "s.toml", sweep)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    assert load(tmp_path, TEXT.replace("\n", "\r\n"), encoding=encoding) == load(tmp_path, TEXT)


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(SettingsError, match="line 1 is not UTF-8"):
        load(tmp_path, TEXT, encoding="cp1252")


def test_paths_are_relative_to_the_file(tmp_path):
    [point] = load(tmp_path, "[[ues]]\nfile = 'data\\own.npy'")
    assert point.scenario.ues[0].file == tmp_path / "data" / "own.npy"


def test_sweep_keys(tmp_path):
    points = load(tmp_path, TEXT, {"ues.cars.speed_kmh": [1, 2], "budget": [500], "count": [3], "seed": [4]})
    assert [point.scenario.ues[0].speed_kmh for point in points] == [1, 2]
    scenario = points[0].scenario
    assert (scenario.feedback.bits, scenario.feedback.budget, scenario.ues[0].count, scenario.seed) == (None, 500, 3, 4)


@pytest.mark.parametrize(
    ("text", "sweep", "message"),
    [
        ("[feedback]\ndelai = 1", None, r"feedback.delai: there is no such key. Did you mean feedback.delay\?"),
        ("[feedback]\nloss = 2", None, r"feedback.loss: .* \(got 2\)"),
        ("[feedback]\ndelay = true", None, "feedback.delay"),
        ("[[ues]]\n[[ues]]\nname = 'b'\nprofile = 'Z'", None, r"ues\[1\]: profile: .*'Z'"),
        ("[[ues]]\n[[ues]]", None, r"ues\[1\].name: two groups"),
        ("[[ues]]\nfile = 'x'\nspeed_kmh = 3", None, "speed_kmh is for generated channels"),
        ("[[changes]]\nslot = 99", None, r"changes\[0\].slot"),
        ("[lifecycle]\nretrain = true", None, "sample_period"),
        ("", None, "the file is empty"),
        ("slots = ", None, "not valid TOML"),
        ("sweep = 3", None, "sweep: must be a list"),
        (TEXT, {"speed_kmh": [1]}, "would change nothing"),
        (TEXT, {"samples": [100]}, "ambiguous"),
        (TEXT, {"feedback.delay": [-1]}, "feedback.delay"),
        (TEXT, {"ues.bikes.count": [1]}, "no entry 'bikes'"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, sweep, message):
    with pytest.raises(SettingsError, match=message):
        load(tmp_path, text, sweep)


VARIANTS = """
[variants.small]
training.codec = "atlas"
feedback = { budget = 64, delay = 1 }
[variants.plain]
[sweep]
delay = [2, 3]
"""


def test_each_variant_runs_at_every_point(tmp_path):
    points = load(tmp_path, TEXT + VARIANTS)
    assert points[1].settings == {"variant": "small", "feedback.delay": 3}
    found = [(p.scenario.training.codec, p.scenario.feedback.rate.as_dict(), p.scenario.feedback.delay) for p in points]
    assert found == [(*scheme, d) for scheme in (("atlas", {"budget": 64}), ("mlcf", {"bits": 4})) for d in (2, 3)]
    [point] = load(tmp_path, TEXT + VARIANTS, {"variant": ["small"]})
    assert point.scenario.feedback.delay == 1
    with pytest.raises(SettingsError, match="no variant 'large'"):
        load(tmp_path, TEXT + VARIANTS, {"variant": ["large"]})
    with pytest.raises(SettingsError, match=r"in the variant 'small', feedback\.delai"):
        load(tmp_path, TEXT + VARIANTS.replace("delay = 1", "delai = 1"))
