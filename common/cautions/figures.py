"""Figures that mean nothing, and the sentences that say why."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.cautions.causes import likely_cause, percent
from common.cautions.giveaway import Giveaway, measure_giveaway, sample_of
from common.cautions.scenes import stillness
from common.core.messages import Message, setting
from common.core.types import Complex, Json, Snapshots
from common.mimo.metrics import unit_power

ONE_ANTENNA = "there is one tx antenna, so a direction means nothing, and rho and SGCS are n/a"
_ONE_ANTENNA_ADVICE = (
    f"{ONE_ANTENNA}. If another axis holds the antennas of the BS, see {setting('axes')} and {setting('uplink')}"
)
ABSENT_LAYERS = (
    "the true channel has fewer layers than were reported, so SGCS and the mean rank count only those that exist"
)
FIRST_REPORTS_ONLY = (
    "the model has memory, but these snapshots are independent, so every report was a first one: score it on tracks"
)
TRAINED_ON_THIS = "the model was trained on this data or a part of it, so these figures flatter it: score other CSI"
TOO_ALIKE = (
    "Even with perfect CSI a group gets less than one UE alone would: its UEs are too alike for zero-forcing, "
    "or the SNR too low. Errors can then raise the Shannon rate: judge by NMSE and SGCS, or serve one UE."
)
_ERRORS_HELP = (
    "Errors in the feedback raised the Shannon rate above that of perfect CSI, so a share of it says nothing: "
    "the UEs are too alike for zero-forcing, or the SNR too low. Judge by NMSE and SGCS."
)
_NEAR_ZERO = (
    "Even with perfect CSI the Shannon rate is near zero, so a share of it says nothing: "
    "raise the SNR or lower the path loss, or judge by NMSE and SGCS."
)
_LEAST_RATE = 0.05
"""In bit/s/Hz. No link is run below this."""
_MOST_SHARE = 1.05
_SHOWN_SHARE = 0.75
"""A gain and a delay explain over half of any small or narrow channel."""
_LEAST_TRAINING_SNAPSHOTS = 20
"""With fewer, the tenth that validates is hardly more than one snapshot."""


def has_direction(tx: int) -> bool:
    """With one antenna every direction is the same, and rho and SGCS would be 1 for any report."""
    return tx > 1


@dataclass(frozen=True)
class Assessment:
    """What a set of snapshots gives away, and what a reader of figures from it has to know."""

    giveaway: Giveaway | None
    cautions: list[str]

    def __post_init__(self) -> None:
        self.cautions[:] = map(Message, self.cautions)

    def as_dict(self) -> Json:
        return {"giveaway": self.giveaway.as_dict() if self.giveaway else None, "cautions": list(self.cautions)}


def assess(data: Snapshots, subband_rows: int, fixed_codecs: Sequence[str] = ()) -> Assessment:
    """Check `data` [snapshot, rx, subcarrier, tx], which is to be scored with `subband_rows` rows in a subband.

    `fixed_codecs` are the codecs to be scored that learn nothing. An open file has checked its own values, and knows
    more of the flags that would help.
    """
    sample = sample_of(data)
    own: Assessment | None = getattr(data, "assessment", None)
    if own is None:
        giveaway = measure_giveaway(sample)
        found = [likely_cause(sample, giveaway), stillness(data), _doubt_about_tx(sample)]
        own = Assessment(giveaway, [caution for caution in found if caution])
    cautions = list(own.cautions)
    if subband_rows > 1 and (getattr(data, "rows_are_subbands", False) or rows_are_directions(sample)):
        cautions.append(
            f"every row has the same norm, as eigenvectors have. If the rows are subbands already, SGCS over groups of "
            f"{subband_rows} rows means nothing: train with {setting('subband_rows', 1)}"
        )
    return Assessment(own.giveaway, cautions + angles_caution(data, sample, fixed_codecs))


def angles_caution(data: Snapshots, sample: Complex, fixed_codecs: Sequence[str]) -> list[str]:
    """A sentence if `data`, of which this is a `sample`, has angles where the `fixed_codecs` expect antennas."""
    sentence = (
        f"the tx axis holds angles, but the beams of {' and '.join(fixed_codecs)} are made for antennas, so these "
        "figures are too low: take that axis back to antennas with a DFT, and save the result"
    )
    return [sentence] if fixed_codecs and (getattr(data, "tx_in_angles", False) or _is_in_angles(sample)) else []


def too_few_caution(snapshots: int, validating: int) -> list[str]:
    """A sentence if a training's data of so many `snapshots` is too small for its validation to mean anything."""
    sentence = (
        f"the validation rests on {validating} of only {snapshots} snapshots, so its figures may be far from what the "
        "model gives on other channels: train on hundreds of snapshots or more, from many places"
    )
    return [sentence] if snapshots < _LEAST_TRAINING_SNAPSHOTS else []


def _doubt_about_tx(sample: Complex) -> str | None:
    _, _, rows, tx = sample.shape
    if not has_direction(tx):
        return _ONE_ANTENNA_ADVICE
    if rows_are_directions(sample.mT) and not rows_are_directions(sample):
        return (
            f"every column of {rows} values has the same norm, as eigenvectors have, and the rows of {tx} do not: "
            "the subband and tx axes may be swapped. The BS's antennas belong on the last axis"
        )
    return None


def _is_in_angles(sample: Complex) -> bool:
    """A channel's power is spread over all antennas, and gathered in a few angles. After a DFT it is the reverse."""
    if not len(sample) or sample.shape[3] < 8:
        return False
    unit = unit_power(sample)
    powers = (np.mean(np.abs(each) ** 2, axis=(1, 2)) for each in (unit, np.fft.fft(unit, norm="ortho")))
    gathered, after_a_dft = (float(np.mean(power**2)) for power in powers)  # 1 if the power is spread evenly
    return gathered > 1.5 * after_a_dft


def giveaway_line(giveaway: Json | None) -> str | None:
    """What to show beside a result, if most of the power is given away. `giveaway` is the key of that name."""
    if not giveaway or giveaway["share"] <= _SHOWN_SHARE:
        return None
    return (
        f"One fixed pattern holds {percent(giveaway['share'])} of this data's power. Sending only a gain scores "
        f"{giveaway['mean_nmse_db']:.1f} dB, and with a phase and a delay {giveaway['pattern_nmse_db']:.1f} dB."
    )


def rows_are_directions(sample: Complex) -> bool:
    """Whether snapshots [n, rx, subcarrier, tx] hold unit rows. The parallel rows of a single ray do not count."""
    if not len(sample) or min(sample.shape[2:]) < 2:
        return False
    rows = unit_power(sample)
    power = np.vecdot(rows, rows).real
    peak = np.broadcast_to(power.max(axis=2, keepdims=True), power.shape)
    if not np.allclose(power[power > 0], peak[power > 0], rtol=0.01):
        return False
    pairs = power[:, :, 1:] * power[:, :, :-1]
    return bool(np.sum(np.abs(np.vecdot(rows[:, :, 1:], rows[:, :, :-1])) ** 2) < 0.999 * pairs.sum())


def why_no_share(achieved: float, perfect: float, single_user: float | None = None) -> str | None:
    """Why achieved / perfect would mislead, if it would. All are sum Shannon rates in bit/s/Hz.

    `single_user` is what one of the served UEs would get on average if it were served alone, with perfect CSI.
    """
    if single_user is not None and perfect < 0.99 * single_user:
        return TOO_ALIKE
    if perfect < _LEAST_RATE:
        return _NEAR_ZERO
    return _ERRORS_HELP if achieved > _MOST_SHARE * perfect else None


def judge_share(rates: Json) -> Json:
    """The keys `share` and `cautions` for sums of `achieved`, `perfect` and perhaps `single_user`."""
    figures = rates["achieved"], rates["perfect"], rates.get("single_user")
    reason = why_no_share(*figures)
    return {"share": share_of_perfect(*figures), "cautions": [reason] if reason else []}


def own_share(achieved: float, perfect: float) -> float | None:
    """One UE's share, from its rates while it is served. Others' errors may well lift it above 1."""
    return achieved / perfect if perfect >= _LEAST_RATE else None


def share_of_perfect(achieved: float, perfect: float, single_user: float | None = None) -> float | None:
    """achieved / perfect, or None where `why_no_share` has a reason."""
    return None if why_no_share(achieved, perfect, single_user) else achieved / perfect
