"""A comparison's document as tables and files."""

from pathlib import Path

from common.cautions.figures import giveaway_line
from common.core.notices import note
from common.core.types import Json
from emulator.compare.plots import conditions_of, plot_cost, plot_details, plot_quality, precoder_of, ranks_of
from emulator.output.console import figure, print_json, print_remarks, print_table
from emulator.output.summaries import share
from emulator.output.tables import save_csv, save_json

_ESTIMATES = ("nmse_db", "rho", "sgcs", "se")
_SIZES = ("payload_bits", "max_payload_bits", "report_bytes")
_COSTS = ("encoder_bytes", "decoder_bytes", "training_s", "encode_ms", "decode_ms")


def present(document: Json, folder: Path | None, *, as_json: bool) -> None:
    """Show a comparison, and with a `folder` save it."""
    if as_json:
        print_json(document)
    else:
        _print_tables(document)
    print_remarks(_remarks(document), as_json=as_json)
    if folder:
        save(document, folder)
        note(f"Wrote {folder / 'compare.png'}, with more plots, JSON and CSV beside it.")


def save(document: Json, folder: Path) -> None:
    save_json(folder / "compare.json", document)
    save_csv(folder / "compare.csv", csv_rows(document))
    plot_quality(document, folder / "compare.png")
    plot_cost(document, folder / "cost.png")
    if "ranks" in document:
        plot_details(document, folder / "details.png")


def _points(document: Json, rank: Json) -> list[tuple[str, Json]]:
    named = [(codec["name"], point) for codec in document["codecs"] for point in codec["points"]]
    return [(name, point) for name, point in named if point.get("rank", 1) == rank["rank"]]


def _print_rank(document: Json, rank: Json) -> None:
    perfect, is_first = rank["perfect_se"], rank == ranks_of(document)[0]  # NMSE is the same at every rank
    rows = [
        {
            "Codec": name,
            "Setting": _setting(point),
            "Bits": f"{point['payload_bits']:.0f}",
            **({"Mean rank": figure(point["mean_rank"])} if rank["rank"] == "auto" else {}),
            **({"NMSE (dB)": _interval(point["nmse_db"], 2)} if is_first else {}),
            "SGCS": _interval(point["sgcs"], 3),
            **({"By layer": " ".join(f"{v:.3f}" for v in point["sgcs_layers"])} if rank["rank"] != 1 else {}),
            "Shannon rate": _interval(point["se"], 2),
            "Share": share(point["se"]["mean"], perfect["mean"], rank["single_user_se"]),
            "5% UE": figure(point.get("ue_rate_p5")),
        }
        for name, point in _points(document, rank)
    ]
    edge = figure(rank.get("perfect_ue_rate_p5"))
    rows.append({"Codec": "perfect CSI", "Shannon rate": _interval(perfect, 2), "5% UE": edge})
    print_table(
        list(rows[0]),
        [[row.get(header, "") for header in rows[0]] for row in rows],
        title=f"{document['name']}, rank {rank['rank']}: means and {document['confidence']:.0%} intervals"
        f"{conditions_of(document)}.\n"
        f"The Shannon rate in bit/s/Hz is the sum over {rank['ues']} UEs with {precoder_of(document)} at "
        f"{document['snr_db']:g} dB SNR, "
        "and 5% UE is the 5th percentile of one UE's rate.",
    )


def _print_tables(document: Json) -> None:
    for rank in ranks_of(document):
        _print_rank(document, rank)
    units = {"encoder_bytes": 1e3, "decoder_bytes": 1e3}
    costs = [
        (codec["name"], *(_span([point[key] for point in codec["points"]], units.get(key, 1)) for key in _COSTS))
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
    mean = estimate["mean"]
    return f"{mean:.{digits}f} ± {max(mean - estimate['low'], estimate['high'] - mean):.{digits}f}"


def _span(found: list[float | None], unit: float) -> str:
    if not (values := [value / unit for value in found if value is not None]):
        return "n/a"
    ends = (f"{value:,.0f}" if value >= 10 else f"{value:.2g}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def _remarks(document: Json) -> list[str]:
    remarks = [document["split"]["description"], *document.get("meanings", []), *document["notes"]]
    others = [giveaway_line(document.get("giveaway")), *document.get("cautions", [])]
    remarks += [sentence for sentence in others if sentence and not any(sentence in said for said in remarks)]
    for codec in document["codecs"]:
        # Notes that differ from model to model are left to the JSON.
        notes = [point["notes"] for point in codec["points"]] or [[]]
        remarks += [f"{codec['name']}: {text}" for text in notes[0] if all(text in others for others in notes)]
        for reason in dict.fromkeys(each["reason"] for each in codec["skipped"]):
            skipped = [each for each in codec["skipped"] if each["reason"] == reason]
            budgets, ranks = (
                ", ".join(dict.fromkeys(str(each[key]) for each in skipped if each.get(key)))
                for key in ("budget", "rank")
            )
            where = (budgets and f" at {budgets} bits") + (ranks and f" for rank {ranks}")
            remarks.append(f"Skipped {codec['name']}{where}: {reason}")
    return remarks


def csv_rows(document: Json) -> list[Json]:
    """A flat record for each codec, setting and rank."""
    return [_csv_row(name, point, rank) for rank in ranks_of(document) for name, point in _points(document, rank)]


def _csv_row(name: str, point: Json, rank: Json) -> Json:
    row = {"codec": name, "budget": point["budget"], "setting": _setting(point)}
    row |= {key: point[key] for key in _SIZES}
    for key in _ESTIMATES:
        estimate = point[key] or {}
        row |= {key: estimate.get("mean"), f"{key}_low": estimate.get("low"), f"{key}_high": estimate.get("high")}
    row |= {"perfect_se": rank["perfect_se"]["mean"], **{key: point[key] for key in _COSTS}}
    row |= {"notes": " ".join(point["notes"]), "rank": rank["rank"], "ues": rank["ues"]}
    row |= {key: point.get(key) for key in ("mean_rank", "ue_rate_p5")}
    return row | {f"sgcs_layer_{layer}": sgcs for layer, sgcs in enumerate(point.get("sgcs_layers", []), 1)}
