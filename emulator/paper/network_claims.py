"""The claims that can be judged only if networks were run. Each speaks of the networks that were."""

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
    quoted,
    span,
    table,
)
from emulator.paper.records import NETWORKS, median, medians, networks_run

_SENSITIVE = "fista-net"
"""The one network that the paper sees lose accuracy at 10 bits."""


def _at_ratios(results: Json, what: str, gaps: dict[str, list[float]]) -> str:
    return curves_text(f"{what} in dB at {', '.join(results['plan']['table_ratios'])}", gaps, form="+.2f")


def networks_reach_quoted(results: Json) -> Finding:
    gaps = {
        NETWORKS[name]: differences(table(results, method=name), quoted(results, method=NETWORKS[name]))
        for name in networks_run(results)
    }
    held = all(gap <= MARGIN_DB for curve in gaps.values() for gap in curve)
    return held, _at_ratios(results, "Ours less the paper's", gaps)


def cut_limits_networks(results: Json) -> Finding:
    limit = median(results["table2"], method="cut")
    gaps = {NETWORKS[name]: [db - limit for db in table(results, method=name)] for name in networks_run(results)}
    held = all(gap <= MARGIN_DB for curve in gaps.values() for gap in curve)
    return held, _at_ratios(results, "Above the cut's error", gaps)


def beats_uncut_klt(results: Json) -> Finding:
    ours, klt = table(results), table(results, method="klt")
    return any(lead > MARGIN_DB for lead in differences(klt, ours)), by_ratio(results, ours, "the KLT", klt) + " dB"


def networks_at_ten_bits(results: Json) -> Finding:
    losses = {
        name: median(results["fig5"], method=name, bits=10) - median(results["fig5"], method=name, bits="float")
        for name in networks_run(results)
    }
    held = all(loss > MARGIN_DB if name == _SENSITIVE else loss <= MARGIN_DB for name, loss in losses.items())
    return held, curves_text("Loss in dB", {NETWORKS[name]: [loss] for name, loss in losses.items()}, form="+.2f")


def better_estimates_help_networks(results: Json) -> Finding:
    snr_db = results["plan"]["fig6_snr_db"]
    curves = {NETWORKS[name]: medians(results["fig6"], "snr_db", snr_db, method=name) for name in networks_run(results)}
    return all(map(falls, curves.values())), curves_text(f"NMSE in dB at {span('SNR', snr_db)} dB", curves)


def higher_rate_than_networks(results: Json) -> Finding:
    snr_db = max(results["plan"]["fig7_snr_db"])

    def lead(ues: int) -> list[float]:
        ours, *theirs = medians(
            results["fig7"], "method", ("ltsa", *networks_run(results)), "achieved", ues=ues, snr_db=snr_db
        )
        return [ours - max(theirs)]

    leads = {ues: lead(ues) for ues in results["plan"]["fig7_ues"]}
    evidence = curves_text(f"Lead over the best network at {snr_db} dB, in bit/s/Hz", leads, "{} UEs", "+.2f")
    return all(gap > 0 for (gap,) in leads.values()), evidence


NETWORK_CLAIMS = (
    Claim(
        "table2",
        "The networks reach the table's NMSE",
        f"Each is at most {MARGIN} worse than the paper at every ratio",
        networks_reach_quoted,
        "ours",
    ),
    Claim(
        "table2",
        "The delay cut alone explains the networks' error",
        f"Each is within {MARGIN} of the cut's own error at every ratio",
        cut_limits_networks,
        "ours",
    ),
    Claim(
        "table2",
        "MLCF beats a plain KLT of the whole snapshot",
        f"Over {MARGIN} better at one ratio at least",
        beats_uncut_klt,
        "ours",
    ),
    Claim(
        "fig5",
        "Of the networks, only FISTA-Net loses accuracy at 10 bits",
        f"It is over {MARGIN} worse than unquantized, and the others are not",
        networks_at_ten_bits,
    ),
    Claim(
        "fig6",
        "A better estimate lowers the networks' error too",
        f"For each, as the SNR grows, {FALLS}",
        better_estimates_help_networks,
    ),
    Claim(
        "fig7",
        "MLCF delivers a higher rate than the networks",
        "Above every one of them at the highest SNR, for every number of UEs",
        higher_rate_than_networks,
        "ours",
    ),
)
