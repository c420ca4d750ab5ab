"""What an uplink does to the symbols of an analog report."""

import math
from dataclasses import replace

import numpy as np

from common.codecs.bits import symbol_bytes
from common.core.errors import ReportError, SettingsError
from common.core.types import Real
from common.feedback.wire import MAX_UPLINK_SNR_DB, Report

_ROUNDING = 1e-4


def add_noise(report: Report, sinr_db: float | Real, rng: np.random.Generator, known_db: float | None = None) -> Report:
    """The report as the BS receives it: y = x + n for each symbol x, with circular Gaussian noise of the power 1 / γ.

    A digital report comes back as it is. The bits of either kind are coded, and `common.link.uci` gives their errors.

    Args:
        report: as the UE made it, with a mean symbol power of at most 1.
        sinr_db: γ after an unbiased equaliser, for all symbols or for each.
        rng: draws the noise.
        known_db: the SINR that the BS takes the symbols to have. By default it knows their mean noise power.
    """
    if not report.symbols:
        return report
    if not (np.isfinite(sinr_db).all() and math.isfinite(known_db or 0)):
        raise SettingsError("the uplink's SNR must be a finite number of dB")
    if report.uplink_snr_db is not None:
        raise ReportError("the report has crossed an uplink already")
    digital = report.digital_payload
    sent = np.frombuffer(report.payload, ">f4", offset=len(digital)).astype(float).reshape(-1, 2)
    if not (power := np.vdot(sent, sent) / len(sent)) <= 1 + _ROUNDING:
        raise ReportError(f"the report's symbols have a mean power of {power:.4g}, but a UE can send at most 1")
    noise_power = 10 ** (-np.clip(sinr_db, -MAX_UPLINK_SNR_DB, MAX_UPLINK_SNR_DB) / 10)
    received = sent + np.sqrt(noise_power / 2)[..., None] * rng.standard_normal(sent.shape)
    if known_db is None:
        known_db = round(-10 * math.log10(noise_power.mean()), 6)
    known_db = float(min(max(known_db, -MAX_UPLINK_SNR_DB), MAX_UPLINK_SNR_DB))
    return replace(report, payload=digital + symbol_bytes(received), uplink_snr_db=known_db)
