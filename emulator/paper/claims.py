"""The paper's claims, each with the rule that decides it from the results.

Rules read medians over training draws of MLCF with LTSA. A refused model is NaN, and every rule is written as what
must be true, so that NaN fails it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from common.types import Json
from emulator.paper.quoted import PAPER_MLCF
from emulator.paper.records import median, medians, select, shown

MARGIN_DB = 0.5
"""Smaller differences in NMSE count as none."""
AGREEMENT_DB = 3
RHO_MARGIN = 0.0005
CLAIMED_LEAD_DB = 7
SETTLED_ITERATIONS, SETTLED_SHARE = 5, 0.02
CLOSE_SHARE = 0.9

Finding = tuple[bool, str]
"""Whether the claim held, and the figures that say so."""


@dataclass(frozen=True)
class Claim:
    section: str
    claim: str
    rule: str
    test: Callable[[Json], Finding]
    source: str = "paper"
    """`ours` marks a question that the paper does not ask."""


def judge(results: Json) -> list[Json]:
    verdicts = []
    for claim in CLAIMS:
        held, evidence = claim.test(results)
        stated = {key: getattr(claim, key) for key in ("section", "source", "claim", "rule")}
        verdicts.append({"id": claim.test.__name__, **stated, "held": held, "evidence": evidence})
    return verdicts


def _listed(values: Iterable[float], form: str = ".2f") -> str:
    return ", ".join(shown(value, form) for value in values)


def _falls(nmse: Sequence[float]) -> bool:
    return nmse[-1] < nmse[0] - MARGIN_DB and all(after <= before + MARGIN_DB for before, after in pairwise(nmse))


def _differences(first: Sequence[float], second: Sequence[float]) -> list[float]:
    return [one - other for one, other in zip(first, second, strict=True)]


def _table(results: Json, measure: str = "nmse_db", *, method: str = "ltsa", element: str = "38.901") -> list[float]:
    ratios = results["plan"]["table_ratios"]
    return medians(results["table2"], "ratio", ratios, measure, method=method, element=element)


def _quoted(results: Json, measure: str = "nmse_db", *, method: str = PAPER_MLCF) -> list[float]:
    return medians(results["quoted"], "ratio", results["plan"]["table_ratios"], measure, method=method)


def _least_neural(results: Json, measure: str = "nmse_db") -> list[float]:
    return [
        min(row[measure] for row in select(results["quoted"], ratio=ratio) if row["method"] != PAPER_MLCF)
        for ratio in results["plan"]["table_ratios"]
    ]


def _by_ratio(results: Json, ours: Sequence[float], rival: str, theirs: Sequence[float], form: str = ".2f") -> str:
    ratios = ", ".join(results["plan"]["table_ratios"])
    return f"At {ratios}: {_listed(ours, form)}; {rival} {_listed(theirs, form)}"


def table_nmse(results: Json, element: str = "38.901") -> Finding:
    ours, paper = _table(results, element=element), _quoted(results)
    held = all(excess <= MARGIN_DB for excess in _differences(ours, paper))
    return held, _by_ratio(results, ours, "the paper", paper) + " dB"


def table_rho(results: Json) -> Finding:
    ours, paper = _table(results, "rho"), _quoted(results, "rho")
    held = all(lack <= RHO_MARGIN for lack in _differences(paper, ours))
    return held, _by_ratio(results, ours, "the paper", paper, ".4f")


def beats_neural(results: Json) -> Finding:
    ours, best = _table(results), _least_neural(results)
    held = all(lead > MARGIN_DB for lead in _differences(best, ours))
    return held, _by_ratio(results, ours, "the best quoted network", best) + " dB"


def leads_at_a_quarter(results: Json) -> Finding:
    leads = _differences(_least_neural(results), _table(results))
    lead = leads[results["plan"]["table_ratios"].index("1/4")]
    return lead >= CLAIMED_LEAD_DB, f"Lead in dB: {shown(lead)}"


def fewest_parameters(results: Json) -> Finding:
    ours, paper = _table(results, "parameters"), _quoted(results, "parameters")
    fewest = all(spare > 0 for spare in _differences(_least_neural(results, "parameters"), ours))
    return ours == paper and fewest, _by_ratio(results, ours, "the paper", paper, ".0f")


def flops_rank(results: Json) -> Finding:
    ours = _table(results, "flops")
    lighter, heavier = (_quoted(results, "flops", method=method) for method in ("NR-CsiNet", "FISTA-Net"))
    held = all(low < flops < high for low, flops, high in zip(lighter, ours, heavier, strict=True))
    millions = [[flops / 1e6 for flops in counts] for counts in (ours, _quoted(results, "flops"))]
    return held, _by_ratio(results, millions[0], "the paper", millions[1], ".1f") + " million"


def table_agrees(results: Json) -> Finding:
    gaps = _differences(_table(results), _quoted(results))
    evidence = f"Ours less the paper's at {', '.join(results['plan']['table_ratios'])}: {_listed(gaps, '+.2f')} dB"
    return all(abs(gap) <= AGREEMENT_DB for gap in gaps), evidence


def beats_pca(results: Json) -> Finding:
    ours, pca = _table(results), _table(results, method="pca")
    return any(lead > MARGIN_DB for lead in _differences(pca, ours)), _by_ratio(results, ours, "PCA", pca) + " dB"


def isotropic_elements(results: Json) -> Finding:
    return table_nmse(results, "omni")


def _by_size(results: Json, method: str = "ltsa") -> dict[str, list[float]]:
    sizes, ratios = results["plan"]["fig2_samples"], results["plan"]["fig2_ratios"]
    return {ratio: medians(results["fig2"], "samples", sizes, method=method, ratio=ratio) for ratio in ratios}


def _curves(what: str, curves: dict[Any, list[float]], label: str = "{}", form: str = ".2f") -> str:
    return f"{what}. " + "; ".join(f"{label.format(name)}: {_listed(curve, form)}" for name, curve in curves.items())


def _span(name: str, values: Sequence[int]) -> str:
    return f"{name} = {values[0]} to {values[-1]}"


def more_samples_help(results: Json) -> Finding:
    curves = _by_size(results)
    evidence = _curves(f"NMSE in dB at {_span('N', results['plan']['fig2_samples'])}", curves)
    return all(map(_falls, curves.values())), evidence


def samples_level_off(results: Json) -> Finding:
    steps = {ratio: [curve[-1] - curve[-2]] for ratio, curve in _by_size(results).items()}
    evidence = _curves(f"Change in dB from {_span('N', results['plan']['fig2_samples'][-2:])}", steps, form="+.2f")
    return all(abs(step) <= MARGIN_DB for (step,) in steps.values()), evidence


def learning_beats_random(results: Json) -> Finding:
    learned, random = _by_size(results), _by_size(results, "random")
    gains = {ratio: _differences(random[ratio], learned[ratio]) for ratio in learned}
    evidence = _curves(f"Gain in dB at {_span('N', results['plan']['fig2_samples'])}", gains, form="+.2f")
    return all(gain > MARGIN_DB for curve in gains.values() for gain in curve), evidence


def _by_neighbors(results: Json) -> dict[int, list[float]]:
    counts, arrays = results["plan"]["fig3_neighbors"], results["plan"]["fig3_antennas"]
    return {size: medians(results["fig3"], "neighbors", counts, method="ltsa", antennas=size) for size in arrays}


def more_neighbors_help(results: Json) -> Finding:
    curves = _by_neighbors(results)
    evidence = _curves(f"NMSE in dB at {_span('k', results['plan']['fig3_neighbors'])}", curves, "{} antennas")
    return all(map(_falls, curves.values())), evidence


def more_antennas_hurt(results: Json) -> Finding:
    small, large = _by_neighbors(results).values()
    losses = _differences(large, small)
    evidence = f"Loss in dB at {_span('k', results['plan']['fig3_neighbors'])}: {_listed(losses, '+.2f')}"
    return all(loss > MARGIN_DB for loss in losses), evidence


def _losses(results: Json, pair: str) -> list[list[float]]:
    refused = [math.nan] * (SETTLED_ITERATIONS + 1)
    return [draw["loss"][pair] if "loss" in draw else refused for draw in results["fig4"]]


def _pairs(results: Json, figure: Callable[[list[float]], float]) -> dict[str, list[float]]:
    return {pair: [figure(curve) for curve in _losses(results, pair)] for pair in ("compression", "reconstruction")}


def loss_converges(results: Json) -> Finding:
    def movement(curve: list[float]) -> float:
        tail = curve[-SETTLED_ITERATIONS - 1 :]
        return max(tail) / min(tail) - 1

    moved = _pairs(results, movement)
    fell = all(share < 1 for pair in _pairs(results, lambda curve: curve[-1] / curve[0]).values() for share in pair)
    held = fell and all(share < SETTLED_SHARE for pair in moved.values() for share in pair)
    return held, _curves("Movement at the end, for each draw", moved, "{} pair", ".1%")


def loss_never_rises(results: Json) -> Finding:
    def rises(curve: list[float]) -> float:
        return math.nan if math.isnan(curve[0]) else sum(after > before for before, after in pairwise(curve))

    counts = _pairs(results, rises)
    held = all(count == 0 for pair in counts.values() for count in pair)
    return held, _curves("Iterations that raised it, for each draw", counts, "{} pair", ".0f")


def ten_bits_suffice(results: Json) -> Finding:
    ten, unquantized = medians(results["fig5"], "bits", (10, "float"), method="ltsa")
    return ten <= unquantized + MARGIN_DB, f"NMSE in dB: {shown(ten)} at 10 bits, {shown(unquantized)} unquantized"


def fewer_bits_hurt(results: Json) -> Finding:
    bits = results["plan"]["fig5_bits"]
    curve = medians(results["fig5"], "bits", bits, method="ltsa")
    return _falls(curve), f"NMSE in dB at {_listed(bits, 'd')} bits: {_listed(curve)}"


def _by_snr(results: Json, measure: str = "nmse_db") -> list[float]:
    return medians(results["fig6"], "snr_db", results["plan"]["fig6_snr_db"], measure, method="ltsa")


def better_estimates_help(results: Json) -> Finding:
    curve = _by_snr(results)
    return _falls(curve), f"NMSE in dB at {_span('SNR', results['plan']['fig6_snr_db'])} dB: {_listed(curve)}"


def robust_to_noise(results: Json) -> Finding:
    clean = median(results["fig6"], method="ltsa", bits="float")
    summed = [10 * math.log10(10 ** (clean / 10) + 10 ** (db / 10)) for db in _by_snr(results, "estimate_nmse_db")]
    excess = _differences(_by_snr(results), summed)
    evidence = f"Error against the sum of the two, in dB, at {_span('SNR', results['plan']['fig6_snr_db'])} dB: "
    return all(db <= MARGIN_DB for db in excess), evidence + _listed(excess, "+.2f")


def close_to_perfect(results: Json) -> Finding:
    snr_db = results["plan"]["fig7_snr_db"]

    def shares(ues: int) -> list[float]:
        achieved, perfect = (
            medians(results["fig7"], "snr_db", snr_db, measure, method="ltsa", ues=ues)
            for measure in ("achieved", "perfect")
        )
        return [rate / bound for rate, bound in zip(achieved, perfect, strict=True)]

    curves = {ues: shares(ues) for ues in results["plan"]["fig7_ues"]}
    held = all(share >= CLOSE_SHARE for curve in curves.values() for share in curve)
    return held, _curves(f"Share at {_span('SNR', snr_db)} dB", curves, "{} UEs", ".0%")


_MARGIN = f"{MARGIN_DB} dB"
_FALLS = f"NMSE ends over {_MARGIN} below its start, and no step raises it by over {_MARGIN}"
_REACHES = f"At most {_MARGIN} worse than the paper at every ratio"

CLAIMS = (
    Claim("table2", "MLCF reaches the table's NMSE", _REACHES, table_nmse),
    Claim("table2", "MLCF reaches the table's rho", f"At most {RHO_MARGIN} short at every ratio", table_rho),
    Claim(
        "table2",
        "MLCF beats the three networks (quoted, so not like for like)",
        f"Over {_MARGIN} better at every ratio than their quoted NMSE, which comes from other channels",
        beats_neural,
    ),
    Claim(
        "table2",
        f"Its lead at 1/4 is {CLAIMED_LEAD_DB} dB or more (quoted, so not like for like)",
        "Measured from the best quoted NMSE, with no margin",
        leads_at_a_quarter,
    ),
    Claim(
        "table2",
        "MLCF has fewer parameters than the networks",
        "Our count equals the paper's and is below every quoted one",
        fewest_parameters,
    ),
    Claim(
        "table2",
        "Only FISTA-Net needs more FLOPs",
        "Our count lies between the quoted ones of NR-CsiNet and FISTA-Net at every ratio",
        flops_rank,
    ),
    Claim(
        "table2",
        "Our NMSE agrees with the table's, as it would on the same channels",
        f"Within {AGREEMENT_DB} dB either way at every ratio",
        table_agrees,
        "ours",
    ),
    Claim("table2", "MLCF beats plain PCA", f"Over {_MARGIN} better at one ratio at least", beats_pca, "ours"),
    Claim("table2", "The table's NMSE is reached with isotropic elements", _REACHES, isotropic_elements, "ours"),
    Claim("fig2", "More training samples lower the error", f"At every ratio, {_FALLS}", more_samples_help),
    Claim("fig2", "The error levels off", f"The last step in N moves it by {_MARGIN} at most", samples_level_off),
    Claim(
        "fig2",
        "Learned landmarks beat random ones",
        f"Over {_MARGIN} better at every N and ratio",
        learning_beats_random,
    ),
    Claim("fig3", "More neighbours lower the error", f"For both arrays, {_FALLS}", more_neighbors_help),
    Claim("fig3", "The larger array is reconstructed worse", f"Over {_MARGIN} worse at every k", more_antennas_hurt),
    Claim(
        "fig4",
        "The loss converges",
        f"Every curve ends below its start and moves by under {SETTLED_SHARE:.0%} "
        f"in its last {SETTLED_ITERATIONS} iterations",
        loss_converges,
    ),
    Claim("fig4", "No iteration raises the loss (Theorem 3)", "No rise in any curve", loss_never_rises),
    Claim("fig5", "10 bits are as good as no quantization", f"At most {_MARGIN} worse", ten_bits_suffice),
    Claim("fig5", "Fewer bits raise the error", f"As the bits grow, {_FALLS}", fewer_bits_hurt),
    Claim("fig6", "A better estimate lowers the error", f"As the SNR grows, {_FALLS}", better_estimates_help),
    Claim(
        "fig6",
        "MLCF tolerates estimation noise",
        f"At every SNR the error is at most {_MARGIN} above the estimate's error plus MLCF's own on clean CSI",
        robust_to_noise,
    ),
    Claim(
        "fig7",
        "Spectral efficiency is near that of perfect CSI",
        f"Achieved is {CLOSE_SHARE:.0%} of perfect or more at every SNR and number of UEs",
        close_to_perfect,
    ),
)
