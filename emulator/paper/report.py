"""report.md: our figures beside the paper's, and the verdict on each claim."""

from collections.abc import Iterable, Sequence

from common.codecs.neural.history import AT_LIMIT_DB, LEVEL_DB
from common.core.types import Json
from emulator.paper.complexity import MLCF_FORMULA, PCA_FORMULA
from emulator.paper.records import METHODS, SECTIONS, TRAININGS, Summary, median, networks_run, select, shown, summarize

TABLE_HEADERS = ("Method", "Ratio", "NMSE (dB)", "Range", "rho", "Parameters", "FLOPs (M)")
TRAINING_HEADERS = ("Network", "Ratio", "Time (s)", "CPU time (s)", "Steps", "KLT", "Kept", "Limit", "Loss curve")
_COMPARED = ("ltsa", "default", "pca")

_INTRODUCTION = """\
# The paper's evaluation, rerun

A {name} run with seed {seed}. {score}

- Channels are independent CDL-A drops from this project's generator, with the paper's Table I and TR 38.901 \
elements. Models are scored on {test_drops} drops that none was trained on, from decoded report bytes.
- The paper names no embedding. "MLCF, LTSA" stands for its method, and every verdict is about that. "MLCF, default" \
is `--embedding auto`, which keeps the better of LTSA and PCA, at the same k, M and λ.
- Training draws for each point: {repeats} in the table and Fig. 7, {sweep_repeats} elsewhere. Values are their \
median; ranges and bands run from the best to the worst model that was accepted. A model that training refused \
ranks last in the median.
- Unless stated, N_t = {antennas}, N = {samples}, M = {landmarks}, k = {neighbors}, λ = {locality}, μ = {sparsity}, \
Algorithm 1 has at most {iterations} iterations, and values are not quantized.
- Rows marked "quoted" are the paper's, on its own channels. {which} The paper's text gives no \
values for Figures 2 to 7, so those are compared with what it says of them.
"""
_QUICK = "**A quick run checks the machinery. Its sweeps are short and its models undertrained: cite a full run.**"
_SETTINGS = {
    "fig2": "From the paper: k = {fig2_neighbors}, λ = {fig2_locality}. Ours: the sizes and ratios. Random landmarks "
    "are training samples that Algorithm 1 has not moved; their partners are fitted as usual.",
    "fig3": "From the paper: M = {fig3_landmarks}, the values of k and the arrays. Ours: ratio {fig3_ratio} and, "
    "since a large k is costly, iterations: {fig3_iterations}, "
    "test drops: {fig3_test_drops}. PCA has no k.",
    "fig4": "Ours: ratio {fig4_ratio}. A curve ends when the loss stops falling, or after {fig4_iterations} "
    "iterations. PCA does not iterate, so it has no curve.",
    "fig5": "From the paper: ratio {fig5_ratio} and uniform quantization. Ours: a range for each coordinate, sent in "
    "each report.",
    "fig6": "From the paper: ratio {fig6_ratio}, λ = {fig6_locality}, the SNRs, and training on clean CSI. The noisy "
    "estimate is encoded, and the result is scored against the clean channel.",
    "fig7": "From the paper: ratio {fig7_ratio}, {fig7_bits} bits, eigen zero-forcing. Ours: the SNRs and the UEs, "
    "which have one antenna and unit gain, stand at their own azimuths within {fig7_azimuth_spread_deg} degrees of "
    "boresight, and are grouped at random. Training has the same spread. Every precoder meets the true channel.",
}


def render_report(results: Json) -> str:
    plan = results["plan"]
    run = ", ".join(METHODS[name] for name in networks_run(results))
    which = f"Networks that were run here: {run}." if run else "The networks were not run: `--networks` trains them."
    parts = [_INTRODUCTION.format(**plan, seed=results["seed"], score=score_line(results), which=which).rstrip()]
    if plan["name"] == "quick":
        parts.append(_QUICK)
    for section, title in SECTIONS.items():
        parts.append(f"## {title}")
        if section == "table2":
            parts += _table_section(results)
        else:
            parts += [_SETTINGS[section].format(**plan), f"![{title}]({section}.png)"]
        verdicts = [
            (claim_text(claim), f"**{verdict_text(claim)}**", claim["evidence"], claim["rule"])
            for claim in select(results["claims"], section=section)
        ]
        parts.append(_markdown(("Claim", "Verdict", "Measured", "Rule"), verdicts))
    if run:
        parts += _network_section(results)
    return "\n\n".join(parts) + "\n"


def score_line(results: Json) -> str:
    claims = select(results["claims"], source="paper")
    return f"{len(select(claims, held=True))} of the paper's {len(claims)} claims held."


def claim_text(claim: Json) -> str:
    return str(claim["claim"]) + ("" if claim["source"] == "paper" else " (our question)")


def verdict_text(claim: Json) -> str:
    return "held" if claim["held"] else "did not hold"


def table_rows(results: Json) -> list[Sequence[str]]:
    """Table II under `TABLE_HEADERS`: for each ratio, the quoted rows and then ours."""
    rows = []
    for ratio in results["plan"]["table_ratios"]:
        rows += [_row(f"{row['method']} (quoted)", [row]) for row in select(results["quoted"], ratio=ratio)]
        for method in (*networks_run(results), *_COMPARED, "klt"):
            if draws := select(results["table2"], method=method, ratio=ratio, element="38.901"):
                rows.append(_row(METHODS[method], draws))
    cuts = {METHODS[method]: select(results["table2"], method=method) for method in ("cut", "first-taps")}
    return rows + [_row(name, draws) for name, draws in cuts.items() if draws]


def training_rows(results: Json) -> list[Sequence[str]]:
    """Each network's training under `TRAINING_HEADERS`. Its errors are NMSE in dB on the validation drops."""
    return [
        (
            METHODS[each["method"]],
            each["ratio"] + ", Fig. 7" * ("fig7" in each["sections"]),
            *(f"{each[key]:,.0f}" for key in ("seconds", "cpu_seconds", "steps")),
            *(shown(each[key]) for key in ("klt_nmse_db", "nmse_db", "cut_nmse_db")),
            each["outcome"],
        )
        for each in results.get(TRAININGS, [])
    ]


def _row(name: str, draws: Sequence[Json]) -> Sequence[str]:
    nmse = summarize(draws)
    return (
        name,
        draws[0]["ratio"],
        shown(nmse.median),
        _range(nmse),
        shown(median(draws, "rho"), ".4f"),
        shown(median(draws, "parameters"), ",.0f"),
        shown(median(draws, "flops") / 1e6),
    )


def _range(summary: Summary) -> str:
    parts = [f"{summary.low:.1f} to {summary.high:.1f}"] if summary.draws - summary.refused > 1 else []
    if summary.refused:
        parts.append(f"{summary.refused} of {summary.draws} refused")
    return ", ".join(parts)


def _table_section(results: Json) -> list[str]:
    isotropic = []
    for ratio in results["plan"]["table_ratios"]:
        for method in _COMPARED:
            draws = select(results["table2"], method=method, ratio=ratio)
            sector = shown(median(draws, element="38.901"))
            isotropic.append((*_row(METHODS[method], select(draws, element="omni"))[:5], sector))
    return [
        f"From the paper: the ratios and k = {results['plan']['table_neighbors']}.",
        _markdown(TABLE_HEADERS, table_rows(results)),
        "Parameters are 2 M (2 N_f + d) for MLCF and 2 N_f (d + 1) for PCA. FLOPs are for compressing and "
        "reconstructing one report as the equations are written, with a multiply-add as two. The paper gives no "
        f"formula; ours is `{MLCF_FORMULA}` for MLCF (distances, R, the solve, the weighted sum), "
        f"and `{PCA_FORMULA}` for PCA. A network that was run is counted from its own convolutions and matrix "
        "products in the same way. The quoted counts of the networks take a multiply-add as one.",
        "The paper does not state its element pattern. With isotropic elements, which weaken no cluster:",
        _markdown((*TABLE_HEADERS[:5], "NMSE with TR 38.901 elements"), isotropic),
    ]


def _network_section(results: Json) -> list[str]:
    bits = results["plan"]["fig5_bits"]

    def cell(name: str, each: int) -> str:
        (record,) = select(results["fig5"], method=name, bits=each)
        return f"{shown(record['nmse_db'])} ({shown(record['shared_nmse_db'])})"

    shared = [(METHODS[name], *(cell(name, each) for each in bits)) for name in networks_run(results)]
    return [
        "## The networks' training",
        f"Each was trained once, on {results[TRAININGS][0]['snapshots']:,} drops. The errors are NMSE in dB on the "
        "validation drops: of the KLT of the taps that the network sees, of the weights that were kept, and of the "
        f"delay cut alone, which is the limit. Training stops within {AT_LIMIT_DB} dB of it. A curve has levelled off "
        f"if its second half gained under {LEVEL_DB} dB.",
        _markdown(TRAINING_HEADERS, training_rows(results)),
        f"![Loss curves]({TRAININGS}.png)",
        "Figures 5 and 7 give every value the same number of bits, as the paper does. This is the NMSE in dB of "
        "Fig. 5, and in brackets that of a payload of the same size whose bits are shared out by `--budget`:",
        _markdown(("Bits a value", *map(str, bits)), shared),
    ]


def _markdown(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headers, ["---"] * len(headers), *rows))
