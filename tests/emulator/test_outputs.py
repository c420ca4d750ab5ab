"""Every command finds out that it cannot write its output before it reads or computes anything."""

import errno
from importlib import import_module
from pathlib import Path

import pytest

from common import SettingsError
from emulator.cli import COMMANDS, build_parser, main
from emulator.output.outputs import require_writable

WRITERS = {
    "demo": [],
    "generate": [],
    "train": ["input"],
    "import": ["encoder", "decoder", "--data", "input"],
    "encode": ["model", "input"],
    "decode": ["model", "input"],
    "convert": ["input"],
    "run": ["input"],
    "compare": ["input"],
    "generalize": ["input"],
    "network": [],
    "paper": [],
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    Path("input").write_text("mine")


def test_the_list_has_every_command_with_an_output():
    parsers = build_parser()._subparsers._group_actions[0].choices
    assert {name for name in COMMANDS if "--out" in parsers[name]._option_string_actions} == set(WRITERS)


@pytest.mark.parametrize("command", WRITERS)
def test_a_bad_output_is_refused_before_the_work(command, monkeypatch, capsys):
    started = []
    monkeypatch.setattr(import_module(f"emulator.cli.{command}"), "run", started.append)
    for out, cause in ("input/below", "is not a folder"), ("x" * 300, "too long"), ("input", "--out input is "):
        if command != "generate" or out != "input":
            assert main([command, *WRITERS[command], "--out", out]) == 2
            assert cause in capsys.readouterr().err
    assert not started
    assert main([command, *WRITERS[command], "--out", "new/place"]) == 0
    assert len(started) == 1
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("input", "mine")]


def test_the_default_folder_is_checked_too(capsys):
    Path("out").touch()
    assert main(["demo"]) == 2
    assert "is not a folder" in capsys.readouterr().err


def test_a_full_disk_a_folder_and_a_file_of_the_input_folder_are_refused(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    require_writable(Path("/dev/null"))
    with pytest.raises(SettingsError, match="is a folder"):
        require_writable(Path())
    with pytest.raises(SettingsError, match="overwrite"):
        require_writable(Path("input"), Path())
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(SettingsError, match="No space left"):
        require_writable(Path("new.npy"))
