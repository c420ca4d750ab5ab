"""The paper's claims, each with the rule that decides it from the results.

Rules read medians over training draws of MLCF with LTSA. A refused model is NaN, and every rule is written as what
must be true, so that NaN fails it.
"""

import math
from collections.abc import Callable
from itertools import pairwise

from common.core.types import Json
from emulator.paper.claim_rules import (
    FALLS,
    MARGIN,
    MARGIN_DB,
    Claim,
    Finding,
    by_ratio,
    curves_text,
    differences,
    falls,
    least_of,
    listed,
    quoted,
    span,
    table,
)
from emulator.paper.network_claims import NETWORK_CLAIMS
from emulator.paper.records import NETWORKS, SECTIONS, median, medians, networks_run, shown

AGREEMENT_DB = 3
RHO_MARGIN = 0.0005
CLAIMED_LEAD_DB = 7
SETTLED_ITERATIONS, SETTLED_SHARE = 5, 0.02
CLOSE_SHARE = 0.9


def judge(results: Json) -> list[Json]:
    """A verdict on each claim. One that rests on a quoted figure of a network says so."""
    run = networks_run(results)
    caveat = "" if len(run) == len(NETWORKS) else f" ({'partly ' * bool(run)}quoted, so not like for like)"
    verdicts = []
    for claim in sorted(CLAIMS + NETWORK_CLAIMS * bool(run), key=lambda claim: list(SECTIONS).index(claim.section)):
        held, evidence = claim.test(results)
        stated = {key: getattr(claim, key) for key in ("section", "source", "claim", "rule")}
        stated["claim"] += caveat * claim.has_rivals
        verdicts.append({"id": claim.test.__name__, **stated, "held": held, "evidence": evidence})
    return verdicts


def table_nmse(results: Json, element: str = "38.901") -> Finding:
    ours, paper = table(results, element=element), quoted(results)
    held = all(excess <= MARGIN_DB for excess in differences(ours, paper))
    return held, by_ratio(results, ours, "the paper", paper) + " dB"


def table_rho(results: Json) -> Finding:
    ours, paper = table(results, "rho"), quoted(results, "rho")
    held = all(lack <= RHO_MARGIN for lack in differences(paper, ours))
    return held, by_ratio(results, ours, "the paper", paper, ".4f")


def beats_neural(results: Json) -> Finding:
    ours, best = table(results), least_of(results)
    held = all(lead > MARGIN_DB for lead in differences(best, ours))
    return held, by_ratio(results, ours, "the best network", best) + " dB"


def leads_at_a_quarter(results: Json) -> Finding:
    leads = differences(least_of(results), table(results))
    lead = leads[results["plan"]["table_ratios"].index("1/4")]
    return lead >= CLAIMED_LEAD_DB, f"Lead in dB: {shown(lead)}"


def fewest_parameters(results: Json) -> Finding:
    ours, paper = table(results, "parameters"), quoted(results, "parameters")
    fewest = all(spare > 0 for spare in differences(least_of(results, "parameters"), ours))
    return ours == paper and fewest, by_ratio(results, ours, "the paper", paper, ".0f")


def flops_rank(results: Json) -> Finding:
    ours = table(results, "flops")
    rivals = {name: least_of(results, "flops", [name]) for name in NETWORKS}
    held = all(
        spare > 0 if name == "fista-net" else spare < 0
        for name, theirs in rivals.items()
        for spare in differences(theirs, ours)
    )
    counts = {"MLCF": ours, **{NETWORKS[name]: theirs for name, theirs in rivals.items()}}
    millions = {name: [flops / 1e6 for flops in row] for name, row in counts.items()}
    return held, curves_text(f"Millions at {', '.join(results['plan']['table_ratios'])}", millions, form=".1f")


def table_agrees(results: Json) -> Finding:
    gaps = differences(table(results), quoted(results))
    evidence = f"Ours less the paper's at {', '.join(results['plan']['table_ratios'])}: {listed(gaps, '+.2f')} dB"
    return all(abs(gap) <= AGREEMENT_DB for gap in gaps), evidence


def beats_pca(results: Json) -> Finding:
    ours, pca = table(results), table(results, method="pca")
    return any(lead > MARGIN_DB for lead in differences(pca, ours)), by_ratio(results, ours, "PCA", pca) + " dB"


def isotropic_elements(results: Json) -> Finding:
    return table_nmse(results, "omni")


def _by_size(results: Json, method: str = "ltsa") -> dict[str, list[float]]:
    sizes, ratios = results["plan"]["fig2_samples"], results["plan"]["fig2_ratios"]
    return {ratio: medians(results["fig2"], "samples", sizes, method=method, ratio=ratio) for ratio in ratios}


def more_samples_help(results: Json) -> Finding:
    curves = _by_size(results)
    evidence = curves_text(f"NMSE in dB at {span('N', results['plan']['fig2_samples'])}", curves)
    return all(map(falls, curves.values())), evidence


def samples_level_off(results: Json) -> Finding:
    steps = {ratio: [curve[-1] - curve[-2]] for ratio, curve in _by_size(results).items()}
    evidence = curves_text(f"Change in dB from {span('N', results['plan']['fig2_samples'][-2:])}", steps, form="+.2f")
    return all(abs(step) <= MARGIN_DB for (step,) in steps.values()), evidence


def learning_beats_random(results: Json) -> Finding:
    learned, random = _by_size(results), _by_size(results, "random")
    gains = {ratio: differences(random[ratio], learned[ratio]) for ratio in learned}
    evidence = curves_text(f"Gain in dB at {span('N', results['plan']['fig2_samples'])}", gains, form="+.2f")
    return all(gain > MARGIN_DB for curve in gains.values() for gain in curve), evidence


def _by_neighbors(results: Json) -> dict[int, list[float]]:
    counts, arrays = results["plan"]["fig3_neighbors"], results["plan"]["fig3_antennas"]
    return {size: medians(results["fig3"], "neighbors", counts, method="ltsa", antennas=size) for size in arrays}


def more_neighbors_help(results: Json) -> Finding:
    curves = _by_neighbors(results)
    evidence = curves_text(f"NMSE in dB at {span('k', results['plan']['fig3_neighbors'])}", curves, "{} antennas")
    return all(map(falls, curves.values())), evidence


def more_antennas_hurt(results: Json) -> Finding:
    small, large = _by_neighbors(results).values()
    losses = differences(large, small)
    evidence = f"Loss in dB at {span('k', results['plan']['fig3_neighbors'])}: {listed(losses, '+.2f')}"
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
    return held, curves_text("Movement at the end, for each draw", moved, "{} pair", ".1%")


def loss_never_rises(results: Json) -> Finding:
    def rises(curve: list[float]) -> float:
        return math.nan if math.isnan(curve[0]) else sum(after > before for before, after in pairwise(curve))

    counts = _pairs(results, rises)
    held = all(count == 0 for pair in counts.values() for count in pair)
    return held, curves_text("Iterations that raised it, for each draw", counts, "{} pair", ".0f")


def ten_bits_suffice(results: Json) -> Finding:
    ten, unquantized = medians(results["fig5"], "bits", (10, "float"), method="ltsa")
    return ten <= unquantized + MARGIN_DB, f"NMSE in dB: {shown(ten)} at 10 bits, {shown(unquantized)} unquantized"


def fewer_bits_hurt(results: Json) -> Finding:
    bits = results["plan"]["fig5_bits"]
    curve = medians(results["fig5"], "bits", bits, method="ltsa")
    return falls(curve), f"NMSE in dB at {listed(bits, 'd')} bits: {listed(curve)}"


def _by_snr(results: Json, measure: str = "nmse_db") -> list[float]:
    return medians(results["fig6"], "snr_db", results["plan"]["fig6_snr_db"], measure, method="ltsa")


def better_estimates_help(results: Json) -> Finding:
    curve = _by_snr(results)
    return falls(curve), f"NMSE in dB at {span('SNR', results['plan']['fig6_snr_db'])} dB: {listed(curve)}"


def robust_to_noise(results: Json) -> Finding:
    clean = median(results["fig6"], method="ltsa", bits="float")
    summed = [10 * math.log10(10 ** (clean / 10) + 10 ** (db / 10)) for db in _by_snr(results, "estimate_nmse_db")]
    excess = differences(_by_snr(results), summed)
    evidence = f"Error against the sum of the two, in dB, at {span('SNR', results['plan']['fig6_snr_db'])} dB: "
    return all(db <= MARGIN_DB for db in excess), evidence + listed(excess, "+.2f")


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
    return held, curves_text(f"Share at {span('SNR', snr_db)} dB", curves, "{} UEs", ".0%")


_REACHES = f"At most {MARGIN} worse than the paper at every ratio"

CLAIMS = (
    Claim("table2", "MLCF reaches the table's NMSE", _REACHES, table_nmse),
    Claim("table2", "MLCF reaches the table's rho", f"At most {RHO_MARGIN} short at every ratio", table_rho),
    Claim(
        "table2",
        "MLCF beats the three networks",
        f"Over {MARGIN} better than the best of them at every ratio",
        beats_neural,
        has_rivals=True,
    ),
    Claim(
        "table2",
        f"Its lead at 1/4 is {CLAIMED_LEAD_DB} dB or more",
        "Measured from the best network's NMSE, with no margin",
        leads_at_a_quarter,
        has_rivals=True,
    ),
    Claim(
        "table2",
        "MLCF has fewer parameters than the networks",
        "Our count equals the paper's and is below every network's",
        fewest_parameters,
        has_rivals=True,
    ),
    Claim(
        "table2",
        "Only FISTA-Net needs more FLOPs",
        "Our count lies above those of CLNet and NR-CsiNet, and below FISTA-Net's, at every ratio",
        flops_rank,
        has_rivals=True,
    ),
    Claim(
        "table2",
        "Our NMSE agrees with the table's, as it would on the same channels",
        f"Within {AGREEMENT_DB} dB either way at every ratio",
        table_agrees,
        "ours",
    ),
    Claim("table2", "MLCF beats plain PCA", f"Over {MARGIN} better at one ratio at least", beats_pca, "ours"),
    Claim("table2", "The table's NMSE is reached with isotropic elements", _REACHES, isotropic_elements, "ours"),
    Claim("fig2", "More training samples lower the error", f"At every ratio, {FALLS}", more_samples_help),
    Claim("fig2", "The error levels off", f"The last step in N moves it by {MARGIN} at most", samples_level_off),
    Claim(
        "fig2",
        "Learned landmarks beat random ones",
        f"Over {MARGIN} better at every N and ratio",
        learning_beats_random,
    ),
    Claim("fig3", "More neighbours lower the error", f"For both arrays, {FALLS}", more_neighbors_help),
    Claim("fig3", "The larger array is reconstructed worse", f"Over {MARGIN} worse at every k", more_antennas_hurt),
    Claim(
        "fig4",
        "The loss converges",
        f"Every curve ends below its start and moves by under {SETTLED_SHARE:.0%} "
        f"in its last {SETTLED_ITERATIONS} iterations",
        loss_converges,
    ),
    Claim("fig4", "No iteration raises the loss (Theorem 3)", "No rise in any curve", loss_never_rises),
    Claim("fig5", "10 bits are as good as no quantization", f"At most {MARGIN} worse", ten_bits_suffice),
    Claim("fig5", "Fewer bits raise the error", f"As the bits grow, {FALLS}", fewer_bits_hurt),
    Claim("fig6", "A better estimate lowers the error", f"As the SNR grows, {FALLS}", better_estimates_help),
    Claim(
        "fig6",
        "MLCF tolerates estimation noise",
        f"At every SNR the error is at most {MARGIN} above the estimate's error plus MLCF's own on clean CSI",
        robust_to_noise,
    ),
    Claim(
        "fig7",
        "The Shannon rate is near that of perfect CSI",
        f"Achieved is {CLOSE_SHARE:.0%} of perfect or more at every SNR and number of UEs",
        close_to_perfect,
    ),
)
