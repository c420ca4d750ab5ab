"""The picture of `mlcf inspect --plot`, which shows at a glance whether a file was read right."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from common.cautions.giveaway import sample_of
from common.core.types import Complex, Real
from common.files import CsiFile
from common.mimo.metrics import unit_power
from emulator.output.plotting import new_figure, save_figure

_RANGE_DB = 40
_HOW_TO_READ = (
    "Read right, a snapshot changes smoothly along its subcarriers, and the power lies in a band of short delays.\n"
    "A band along one angle suggests swapped axes, and no band a wrong shape. "
    "One bright point at (0, 0) is an offset or a line of sight."
)


def angle_delay_power(snapshots: Complex, *, tx_in_angles: bool = False) -> Real:
    """Mean |Σ_k Σ_t H[k, t] exp(2πj k d / K) exp(-2πj t a / T)|² of unit-power snapshots [n, rx, subcarrier, tx].

    The result is [delay d, angle a], with the zero of each in the middle.
    """
    spectra = np.fft.ifft(unit_power(snapshots), axis=2, norm="ortho")
    if not tx_in_angles:
        spectra = np.fft.fft(spectra, axis=3, norm="ortho")
    return np.asarray(np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=(0, 1))))


def plot_csi(data: CsiFile, path: Path) -> None:
    """The first snapshot's magnitude and phase at its first rx antenna, and the mean power over a sample."""
    count, rx, subcarriers, tx = data.shape
    first = unit_power(data[:1])[0, 0]
    figure, (magnitude, phase, spectrum) = new_figure(3)
    _draw(magnitude, _decibels(np.abs(first) ** 2), "Snapshot 0: power", "dB below the peak")
    _draw(phase, np.angle(first), "Snapshot 0: phase", "radians", colors="twilight", limits=(-np.pi, np.pi))
    for panel in magnitude, phase:
        panel.set(xlabel="angle" if data.tx_in_angles else "tx antenna", ylabel="subcarrier")
    power = _decibels(angle_delay_power(sample_of(data), tx_in_angles=data.tx_in_angles))
    _draw(
        spectrum, power, "Mean power in angle and delay", "dB below the peak", start=(-(subcarriers // 2), -(tx // 2))
    )
    spectrum.set(xlabel="angle (DFT bin over tx)", ylabel="delay (taps)")
    figure.suptitle(f"{Path(data.name).name}: {count:,} snapshots of {rx} rx, {subcarriers} subcarriers and {tx} tx")
    figure.supxlabel(_HOW_TO_READ, fontsize="medium")
    save_figure(figure, path)


def _decibels(power: Real) -> Real:
    return np.asarray(10 * np.log10(np.maximum(power / max(power.max(), 1e-30), 10 ** (-_RANGE_DB / 10))))


def _draw(
    panel: Axes,
    values: Real,
    title: str,
    unit: str,
    *,
    colors: str = "viridis",
    limits: tuple[float, float] = (-_RANGE_DB, 0),
    start: tuple[int, int] = (0, 0),
) -> None:
    (bottom, left), (rows, columns) = start, values.shape
    extent = (left - 0.5, left + columns - 0.5, bottom - 0.5, bottom + rows - 0.5)
    image = panel.imshow(values, colors, aspect="auto", interpolation="nearest", origin="lower", extent=extent)
    image.set_clim(*limits)
    panel.figure.colorbar(image, ax=panel, label=unit)
    panel.set_title(title)
    panel.grid(False)
    for axis in panel.xaxis, panel.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
