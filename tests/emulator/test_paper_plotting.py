import pytest

from common import SettingsError
from emulator.output.plotting import new_figure, save_figure


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_suffix_chooses_the_format_and_a_broken_formula_is_only_text(tmp_path, name, start):
    figure, (left, right) = new_figure(columns=2)
    left.loglog([1, 1000], [0.1, 0.3], label=r"$\nosuch{$")
    left.legend()
    right.bar([r"$\nosuch$", "b"], [1, 2])
    save_figure(figure, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    ticks = left.get_xticklabels(which="both") + left.get_yticklabels(which="both")
    assert not any("$" in tick.get_text() for tick in ticks)


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(SettingsError, match=r"\.png"):
        save_figure(new_figure()[0], tmp_path / "a.doc")
    assert not list(tmp_path.iterdir())
