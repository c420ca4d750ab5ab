"""A comparison's document as tables and files."""

import sys
from pathlib import Path

from common.types import Json
from emulator.compare.plots import plot_cost, plot_quality
from emulator.console import note, print_json, print_table
from emulator.summaries import share
from emulator.tables import save_csv, save_json

_ESTIMATES = ("nmse_db", "rho", "sgcs", "se")
_SIZES = ("payload_bits", "max_payload_bits", "report_bytes")
_COSTS = ("encoder_bytes", "decoder_bytes", "training_s", "encode_ms", "decode_ms")


def present(document: Json, folder: Path | None, *, as_json: bool) -> None:
    if as_json:
        print_json(document)
    else:
        _print_tables(document)
    for sentence in _remarks(document):
        print(sentence, file=sys.stderr if as_json else sys.stdout)
    sys.stdout.flush()
    if folder:
        save_json(folder / "compare.json", document)
        save_csv(folder / "compare.csv", _csv_rows(document))
        plot_quality(document, folder / "compare.png")
        plot_cost(document, folder / "cost.png")
        note(f"Wrote {folder / 'compare.png'}, with cost.png, JSON and CSV beside it.")


def _points(document: Json) -> list[tuple[str, Json]]:
    return [(codec["name"], point) for codec in document["codecs"] for point in codec["points"]]


def _print_tables(document: Json) -> None:
    perfect = document["perfect_se"]
    quality = [
        (
            name,
            _setting(point),
            f"{point['payload_bits']:.0f}",
            _interval(point["nmse_db"], 2),
            _interval(point["sgcs"], 4),
            _interval(point["se"], 2),
            share(point["se"]["mean"], perfect["mean"]),
        )
        for name, point in _points(document)
    ]
    print_table(
        ("Codec", "Setting", "Bits", "NMSE (dB)", "SGCS", "SE (bit/s/Hz)", "Share"),
        [*quality, ("perfect CSI", "", "", "", "", _interval(perfect, 2), "")],
        title=f"{document['name']}: means and {document['confidence']:.0%} intervals. SE is the sum over "
        f"{document['ues']} UEs with zero-forcing at {document['snr_db']:g} dB SNR.",
    )
    units = {"encoder_bytes": 1e3, "decoder_bytes": 1e3}
    costs = [
        (codec["name"], *(_span([point[key] / units.get(key, 1) for point in codec["points"]]) for key in _COSTS))
        for codec in document["codecs"]
        if codec["points"]
    ]
    print_table(
        ("Codec", "Encoder (kB)", "Decoder (kB)", "Training (s)", "Encode (ms)", "Decode (ms)"),
        costs,
        title="Cost of one model and one report, from the least to the most over the rows above",
    )


def _setting(point: Json) -> str:
    setting = point["setting"] or ({"budget": point["budget"]} if point["budget"] else {})
    return ", ".join(f"{key} {value}" for key, value in setting.items())


def _interval(estimate: Json | None, digits: int) -> str:
    if estimate is None:
        return "n/a"
    return f"{estimate['mean']:.{digits}f} [{estimate['low']:.{digits}f}, {estimate['high']:.{digits}f}]"


def _span(values: list[float]) -> str:
    ends = (f"{value:,.0f}" if value >= 10 else f"{value:.2g}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def _remarks(document: Json) -> list[str]:
    remarks = [document["split"]["description"], *document["notes"]]
    for codec in document["codecs"]:
        # Notes that differ from model to model are left to the JSON.
        notes = [point["notes"] for point in codec["points"]] or [[]]
        remarks += [f"{codec['name']}: {text}" for text in notes[0] if all(text in others for others in notes)]
        budgets_by_reason: dict[str, list[str]] = {}
        for skipped in codec["skipped"]:
            budgets = budgets_by_reason.setdefault(skipped["reason"], [])
            if skipped["budget"]:
                budgets.append(str(skipped["budget"]))
        for reason, budgets in budgets_by_reason.items():
            where = f" at {', '.join(budgets)} bits" if budgets else ""
            remarks.append(f"Skipped {codec['name']}{where}: {reason}")
    return remarks


def _csv_rows(document: Json) -> list[Json]:
    rows = []
    for name, point in _points(document):
        row = {"codec": name, "budget": point["budget"], "setting": _setting(point)}
        row |= {key: point[key] for key in _SIZES}
        for key in _ESTIMATES:
            estimate = point[key] or {}
            row |= {key: estimate.get("mean"), f"{key}_low": estimate.get("low"), f"{key}_high": estimate.get("high")}
        row |= {"perfect_se": document["perfect_se"]["mean"], **{key: point[key] for key in _COSTS}}
        rows.append(row | {"notes": " ".join(point["notes"])})
    return rows
