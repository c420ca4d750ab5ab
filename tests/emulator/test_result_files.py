"""Tables in text and LaTeX, plots, and provenance."""

import hashlib
import json
import shlex
from functools import partial
from importlib.metadata import version

import numpy as np
import pytest

import mlcf_link as ml
from emulator.cli import _options, build_parser, main
from emulator.network import plots
from emulator.output.latex import as_latex
from emulator.output.plotting import codec_styles
from emulator.output.tables import Column, Table, with_ends
from emulator.provenance import provenance, python_call
from tests.helpers import ROOT

STORED = ROOT / "tests/golden/results-1"


@pytest.mark.parametrize(
    ("gain", "interval", "cell"),
    [
        (0.086, [0.078, 0.094], "+8.6% ± 0.8"),
        (-0.281, [-0.367, 0.071], "-28.1% [-36.7, +7.1]"),
        (0.3, [0.2, None], "+30.0% [+20.0, ?]"),
        (0.3, None, "+30.0% ± ?"),
        (None, None, "n/a"),
    ],
)
def test_an_interval_that_is_not_symmetric_is_given_by_its_ends(gain, interval, cell):
    assert Column("gain", "", 1, "gain").cells([{"gain": gain, **with_ends("gain", interval)}, {}]) == [cell, ""]


def test_users_text_stays_text_in_latex():
    name = "[a_b] 5% & \\input{x}\n$^~#--"
    table = Table(name, [Column("codec", "Codec"), Column("gain", "Gain", 1, "gain")], [{"codec": name, "gain": -0.1}])
    lines = as_latex([table], [name], {"command": name}).splitlines()
    text = r"{[}a\_b] 5\% \& \textbackslash{}input\{x\} \$\textasciicircum{}\textasciitilde{}\#-{}-"
    assert text + r" & $-$10.0\% \\" in lines and rf"\caption{{{text}}}" in lines
    assert all(line.startswith("%") for line in lines[: lines.index("")])


def test_a_codec_keeps_its_colour_and_shares_it_with_no_other():
    few, many = codec_styles(["etype2", "mine"]), codec_styles([*"abcdefghijkl", "ideal", "atlas", "etype2"])
    assert few["etype2"] == many["etype2"]
    assert len({style["color"] for style in many.values()}) == len(many)


@pytest.mark.parametrize("path", sorted(STORED.iterdir()), ids=lambda path: path.stem)
def test_the_documents_of_the_releases_print_and_plot(path):
    document = json.loads(path.read_text())
    if "results" in document:
        result, row = ml.NetworkResult(document), document["results"][0]
        figure = f"{row['upt_mbps']:.1f}" if "load" in row else f"{row['cell_se']:.2f}"
    else:
        result, figure = ml.Comparison(document), f"{document['codecs'][0]['points'][0]['sgcs']['mean']:.3f}"
    assert figure in repr(result) and figure in result.to_latex()
    assert all(panel.lines and panel.containers for panel in result.plot().axes)


def test_rows_name_their_reference_and_plots_set_equal_sizes_side_by_side():
    document = json.loads((STORED / "network-v3.json").read_text())
    type1, small, large, _ = document["results"]
    assert [row.get("reference_bits") for row in ml.NetworkResult(document).rows] == [47, None, None, 97.5]
    assert (small["payload_bits"], large["payload_bits"]) == (47, 97.5)
    document["results"] += [type1 | {"codec": "mine", "payload_bits": bits} for bits in (100, 300)]
    panel = plots.draw_distribution(document).axes[1]
    solid = {line.get_label(): line.get_color() for line in panel.lines if line.get_linestyle() == "-"}
    curves = {line.get_label(): line.get_color() for line in plots.draw_throughput(document).axes[0].lines}
    assert solid == {"etype2, 98 bits": curves["etype2"], "mine, 100 bits": curves["mine"]}
    assert [panel.get_title() for panel in plots.draw_map(document).axes[:-1]] == list(solid)


@pytest.mark.parametrize("flags", ["--bs URL", "--bs=URL", "--clu URL --fresh", "--json --cluster=URL"])
def test_a_command_is_recorded_without_any_address(flags):
    kept = ["network", "--codecs", "dft", "--seed=3", "--model", "my model"]
    words = [*kept[:3], *flags.replace("URL", "http://me:secret@127.0.0.1:1").split(), *kept[3:]]
    args = build_parser().parse_args(words)
    args.words = words
    assert shlex.split(_options.signed({"provenance": provenance()}, args)["provenance"]["command"]) == ["mlcf", *kept]


def test_a_call_is_recorded_without_any_address_or_what_an_object_holds():
    scheme = ml.Scheme("dft", precoder=partial(print, "secret"))
    given = {"channels": np.ones(3), "schemes": {"mine": scheme}, "options": {"bs": "http://me:secret@x", "sites": 7}}
    assert python_call("network", given) == (
        "mlcf_link.network(channels=<ndarray>, schemes={'mine': Scheme(codec='dft', precoder=<partial>)}, sites=7)"
    )


def test_the_commands_write_a_curve_of_models_with_its_provenance(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("emulator.output.console.print_notices", lambda: None)  # it would outlast the test
    monkeypatch.setattr("signal.signal", lambda *_: None)
    training, data = (ml.generate(60, preset="urban", antennas=8, rx=2, subcarriers=12, seed=seed) for seed in (1, 2))
    np.save("csi.npy", data)
    for name, ratio in ("a.model", "1/12"), ("b.model", "1/4"):
        ml.save_model(ml.train(training, codec="pca", ratio=ratio), name)
    (tmp_path / "one.toml").write_text('slots = 5\n[training]\nmodel = "a.model"\n[[ues]]\nfile = "csi.npy"\n')
    commands = {
        "mlcf compare csi.npy --codecs dft --budgets 200 --curve mine a.model b.model --baseline mine": ["csi.npy"],
        "mlcf run one.toml": ["one.toml", "a.model", "csi.npy"],
    }
    documents = []
    for command, files in commands.items():
        assert main([*command.split()[1:], "--json", "--jobs=1"]) == 0
        documents.append(json.loads(capsys.readouterr().out))
        found = documents[-1]["provenance"]
        assert (found["command"], found["versions"]["numpy"]) == (command, version("numpy"))
        hashes = [
            {"name": name, "sha256": hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()} for name in files
        ]
        assert found["data"][: len(files)] == hashes
    assert [len(codec["points"]) for codec in documents[0]["codecs"]] == [1, 2] and documents[0]["baseline"] == "mine"
