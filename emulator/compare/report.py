"""A comparison's document as tables and files."""

from pathlib import Path

from common.cautions.figures import giveaway_line, share_of_perfect
from common.core.notices import note
from common.core.types import Json
from common.mimo.layers import MAX_RANK
from emulator.compare import plots
from emulator.compare.plots import conditions_of, has_uplink, precoder_of, ranks_of
from emulator.output.baseline_tables import baseline_record, baseline_tables, unmatched_remark
from emulator.output.console import print_json, print_remarks
from emulator.output.cost_table import COSTS, cost_tables, span
from emulator.output.latex import as_latex
from emulator.output.plotting import save_plot
from emulator.output.tables import Column, Table, estimate_record, save_csv, save_json, save_text, setting_of, with_ends

_ESTIMATES = ("nmse_db", "rho", "sgcs", "se")
_SIZES = ("payload_bits", "max_payload_bits", "report_bytes")
_COSTS = {
    "encoder_bytes": ("Encoder (kB)", 1e3),
    "decoder_bytes": ("Decoder (kB)", 1e3),
    "training_s": ("Training (s)", 1),
    "encode_ms": ("Encode (ms)", 1),
    "decode_ms": ("Decode (ms)", 1),
}
"""Each with its header and its unit."""
_CODEC, _BITS = Column("codec", "Codec"), Column("payload_bits", "Bits", 0)
_ELEMENTS = Column("uplink_res", "Elements", 0)
_LAYERS = {f"sgcs_layer_{layer}": f"layer {layer}" for layer in range(1, MAX_RANK + 1)}


def present(document: Json, folder: Path | None, *, as_json: bool) -> None:
    """Show a comparison, and with a `folder` save it."""
    if as_json:
        print_json(document)
    else:
        for table in _tables(document):
            table.print()
    print_remarks(_remarks(document), as_json=as_json)
    if folder:
        save(document, folder)
        note(f"Wrote {folder / 'compare.png'}, with more plots, JSON, CSV and LaTeX beside it.")


def save(document: Json, folder: Path) -> None:
    save_json(folder / "compare.json", document)
    save_csv(folder / "compare.csv", csv_rows(document))
    save_text(folder / "compare.tex", latex(document))
    save_plot(plots.draw_quality(document), folder / "compare")
    save_plot(plots.draw_cost(document), folder / "cost")
    if "ranks" in document:
        save_plot(plots.draw_details(document), folder / "details")


def latex(document: Json) -> str:
    return as_latex(_tables(document), _remarks(document), document.get("provenance"))


def _tables(document: Json) -> list[Table]:
    tables, size = [], _size(document)
    for rank in ranks_of(document):
        records = [record for record in csv_rows(document) if record["rank"] == rank["rank"]]
        subject = f"{document['name']}, rank {rank['rank']}"
        layers = _LAYERS if rank["rank"] != 1 else {}
        figures = {"sgcs": "SGCS", **layers, "se": "Shannon rate"}
        tables.append(_scores(document, rank, subject, records))
        if layers:
            columns = [_CODEC, size, *(Column(key, name.capitalize(), 3) for key, name in layers.items())]
            tables.append(Table(f"{subject}: the SGCS of each layer.", columns, records))
        tables += baseline_tables(subject, document.get("baseline", ""), [_CODEC, size], figures, records, size)
    curves = {codec["name"]: codec["points"] for codec in document["codecs"]}
    return [*tables, *cost_tables(curves), _costs(document)]


def _size(document: Json) -> Column:
    return _ELEMENTS if has_uplink(document) else _BITS


def _scores(document: Json, rank: Json, subject: str, records: list[Json]) -> Table:
    symbols = [Column("symbols", "Symbols", 0)] * any(record.get("symbols") for record in records)
    uplink = [Column("digital_bits", "Bits", 0), *symbols, Column("report_loss", "Lost", 1, "share")]
    columns = [
        _CODEC,
        Column("setting", "Setting"),
        _size(document),
        *uplink * has_uplink(document),
        *[Column("mean_rank", "Mean rank", 2)] * (rank["rank"] == "auto"),
        *[Column("nmse_db", "NMSE (dB)", 2)] * (rank == ranks_of(document)[0]),  # it is the same at every rank
        Column("sgcs", "SGCS", 3),
        Column("se", "Shannon rate", 2),
        Column("share", "Share", 1, "share"),
        Column("ue_rate_p5", "5% UE", 2),
    ]
    perfect = {
        "codec": "perfect CSI",
        "ue_rate_p5": rank.get("perfect_ue_rate_p5"),
        **estimate_record("se", rank["perfect_se"]),
    }
    title = (
        f"{subject}: means and {document['confidence']:.0%} intervals{conditions_of(document)}.\n"
        f"The Shannon rate in bit/s/Hz is the sum over {rank['ues']} UEs with {precoder_of(document)} at "
        f"{document['snr_db']:g} dB SNR, and 5% UE is the 5th percentile of one UE's rate."
    )
    return Table(title, columns, [*records, perfect])


def _costs(document: Json) -> Table:
    records = [
        {"codec": codec["name"]}
        | {key: span([point[key] for point in codec["points"]], unit) for key, (_, unit) in _COSTS.items()}
        for codec in document["codecs"]
        if codec["points"]
    ]
    columns = [_CODEC, *(Column(key, header) for key, (header, _) in _COSTS.items())]
    return Table("Cost of one model and one report, from the least to the most over a codec's rows.", columns, records)


def _remarks(document: Json) -> list[str]:
    remarks = [document["split"]["description"], *document.get("meanings", []), *document["notes"]]
    others = [giveaway_line(document.get("giveaway")), *document.get("cautions", [])]
    remarks += [sentence for sentence in others if sentence and not any(sentence in said for said in remarks)]
    remarks += unmatched_remark(document.get("baseline", ""), csv_rows(document), _size(document))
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
    return [
        _csv_row(codec["name"], point, rank) | ({"baseline": document["baseline"]} if "baseline" in document else {})
        for rank in ranks_of(document)
        for codec in document["codecs"]
        for point in codec["points"]
        if point.get("rank", 1) == rank["rank"]
    ]


def _csv_row(name: str, point: Json, rank: Json) -> Json:
    row = {"codec": name, "budget": point["budget"], "setting": setting_of(point)}
    row |= {key: point[key] for key in _SIZES}
    if "uplink_res" in point:
        row |= {key: point.get(key) for key in ("uplink_res", "report_loss", "symbols")}
        row["digital_bits"] = point.get("digital_bits", point["payload_bits"])
    for key in _ESTIMATES:
        row |= estimate_record(key, point[key])
    row |= {"perfect_se": rank["perfect_se"]["mean"], **{key: point[key] for key in _COSTS}}
    row |= {key: point[key] for key in COSTS if key in point}
    row |= {"notes": " ".join(point["notes"]), "rank": rank["rank"], "ues": rank["ues"]}
    row |= {key: point.get(key) for key in ("mean_rank", "ue_rate_p5")}
    row |= dict(zip(_LAYERS, point.get("sgcs_layers", []), strict=False))
    row["share"] = share_of_perfect(row["se"], row["perfect_se"], rank["single_user_se"])
    for key, interval in point.get("intervals", {}).items():
        row |= with_ends(key, interval)
    return row | baseline_record(point)
