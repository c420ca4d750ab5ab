"""Models, scores and Shannon rate as tables for people."""

from collections.abc import Sequence

from common.cautions.figures import giveaway_line, share_of_perfect
from common.codecs.registry import BASELINES, ONNX
from common.core.types import Json
from emulator.output.console import figure, print_table
from emulator.output.cost_table import cost_tables
from emulator.output.tables import size_of


def print_fields(fields: Json) -> None:
    width = max(map(len, fields))
    for key, value in fields.items():
        print(f"{key:{width}}  {f'{value:.4g}' if isinstance(value, float) else value}")


def print_model(model: Json) -> None:
    antennas = f"{model['tx']} tx antennas" if model["tx"] else "any number of antennas"
    print(f"{model['codec']} model {model['id']}: {model['subcarriers']} subcarriers, {antennas}")
    print("Settings:", ", ".join(f"{key} {value}" for key, value in model["settings"].items()) or "none")
    print(f"Encoder half {model['encoder_bytes'] / 1e3:.0f} kB, decoder half {model['decoder_bytes'] / 1e3:.0f} kB")
    for table in cost_tables({model["codec"]: [model.get("costs", {})]}, "a report of rank 1 and the default size"):
        print()
        table.print()
    training = model["training"]
    for sentence in training.get("notes", []):
        if sentence not in training.get("warnings", []):
            print(sentence)
    if "validation" not in training:
        return
    rivals = {name: training[name] for name in BASELINES if training.get(name) and name != model["codec"]}
    named = [(model["codec"], training["validation"])]
    named += [(_rival_label(name, scores), scores) for name, scores in rivals.items() if "skipped" not in scores]
    is_held_out = model["codec"] != ONNX  # an imported pair may have learned from any CSI
    is_analog = "symbols" in (validation := training["validation"])
    uplink = f", at an uplink SNR of {validation['uplink_snr_db']:g} dB" if is_analog else ""
    print_table(
        ("", "Elements" if is_analog else "Payload bits", "NMSE (dB)", "SGCS", "Unquantized NMSE (dB)"),
        [
            (
                name,
                f"{size_of(s):.0f}",
                figure(s["nmse_db"]),
                figure(s["sgcs"], 3),
                figure(s.get("float_nmse_db")),
            )
            for name, s in named
        ],
        title=f"\nValidation on {validation['snapshots']} {'held-out ' * is_held_out}snapshots{uplink}",
    )
    for name, scores in rivals.items():
        if "skipped" in scores:
            print(f"{name} has no result at these bits: {scores['skipped']}")
    print_cautions({} if is_held_out else validation)
    print_cautions(training)


def print_cautions(result: Json) -> None:
    """What the data gives away and why figures may mislead, for under a table."""
    if line := giveaway_line(result.get("giveaway")):
        print(line)
    for caution in result.get("cautions") or []:
        print(f"Caution: {caution.removesuffix('.')}.")


def _rival_label(name: str, scores: Json) -> str:
    return f"plain {name.upper()}" + (f", d = {scores['dimension']}" if scores.get("dimension") else "")


def score_cells(scores: Json) -> list[str]:
    """The cells under `SCORE_HEADERS`."""
    return [
        figure(scores["nmse_db"]),
        figure(scores["rho"], 4),
        figure(scores["sgcs"], 4),
        figure(scores["payload_bits"], 0),
        figure(scores["report_bytes"], 0),
    ]


SCORE_HEADERS = ("NMSE (dB)", "rho", "SGCS", "Payload bits", "Report bytes")


def print_scores(scores: Json, title: str) -> None:
    cells = dict(zip(SCORE_HEADERS, score_cells(scores), strict=True))
    if "symbols" in scores:
        del cells["Payload bits"], cells["Report bytes"]
        cells |= {"Symbols": figure(scores["symbols"], 0), "Bits beside them": figure(scores["digital_bits"], 0)}
    if "arrived" in scores:
        cells |= {"Elements": figure(scores["uplink_res"], 0), "Lost": percentage(scores["report_loss"])}
        title += f", uplink SNR {scores['uplink_snr_db']:g} dB"
    print_table(tuple(cells), [list(cells.values())], title=title)
    if (arrived := scores.get("arrived")) and arrived["sgcs"] not in (None, scores["sgcs"]):
        error = "" if arrived["nmse_db"] is None else f"NMSE {figure(arrived['nmse_db'])} dB and "
        print(f"Where the BS has no report, it guesses. Elsewhere it has {error}SGCS {figure(arrived['sgcs'], 4)}.\n")
    if len(layers := scores.get("sgcs_layers", [])) > 1:
        chosen = f"; {scores['mean_rank']:.2f} layers a report" if scores["mean_rank"] != len(layers) else ""
        print(f"SGCS of each layer: {', '.join(figure(sgcs, 4) for sgcs in layers)}{chosen}\n")
    print_cautions(scores)


def share(achieved: float, perfect: float, single_user: float | None = None) -> str:
    return percentage(share_of_perfect(achieved, perfect, single_user))


def percentage(part: float | None) -> str:
    return "n/a" if part is None else f"{part:.1%}"


def print_spectral_efficiency(points: Sequence[Json]) -> None:
    print_table(
        ("SNR (dB)", "Achieved", "Perfect CSI", "Share"),
        [
            (
                f"{p['snr_db']:g}",
                figure(p["achieved"]),
                figure(p["perfect"]),
                share(p["achieved"], p["perfect"], p.get("single_user")),
            )
            for p in points
        ],
        title="Sum Shannon rate (bit/s/Hz)",
    )
    if any(point.get("share", 0) is None for point in points):
        print("No share is given where the perfect rate is near zero, or where zero-forcing does not pay.\n")
