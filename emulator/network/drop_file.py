"""One static drop as a .npy file: complex [ue, cell, rx, resource block, tx], with its path loss."""

import math
from pathlib import Path

import numpy as np

from common.channel import ChannelConfig
from common.channel.network import StoredUe
from common.core.errors import DataError, SettingsError
from common.core.messages import setting
from common.core.types import Complex, Real
from emulator.network.plan import MAX_CELLS, NetworkPlan, require_size

_LAYOUT = "[ue, cell, rx, subcarrier, tx]"
_GENERATOR_SETTINGS = "sites", "ues_per_cell", "high_loss_share"
_MOST_VALUES = 2**30
_PLAUSIBLE_DB = -180, -35
"""For the median UE's best link. Free space loses more than 35 dB within a metre at 2 GHz."""


def open_drop(path: Path) -> Complex:
    """The file mapped into memory. Only its header is checked, so that is quick at any size."""
    try:
        with path.open("rb") as file:
            np.lib.format.read_magic(file)
        values: Complex = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise DataError(f"{path} is no whole .npy file of numbers: save {_LAYOUT} with numpy.save ({error})") from None
    if values.ndim != 5 or not values.size:
        raise DataError(
            f"{path} has the shape {list(values.shape)}, but a drop is {_LAYOUT}: "
            f"`mlcf generate` writes one with {setting('sites', 7)}"
        )
    if values.dtype.kind != "c":
        raise DataError(f"{path} holds {values.dtype}, but channels are complex")
    if values.shape[1] > MAX_CELLS or values.size > _MOST_VALUES:
        raise DataError(
            f"{path} has {values.shape[1]} cells and {values.size:,} values, but a drop {_LAYOUT} may have at most "
            f"{MAX_CELLS} and {_MOST_VALUES:,}"
        )
    return values


def check_gains(path: Path, values: Complex) -> list[str]:
    """Raise `DataError` if the values cannot be channels with path loss. Otherwise give the cautions about them."""
    best: Real = np.empty(len(values))
    for ue, channels in enumerate(values):
        with np.errstate(over="ignore", invalid="ignore"):
            best[ue] = StoredUe(channels).gains.max()
        if not np.isfinite(best[ue]):
            raise DataError(f"{path} holds NaN, infinity or a value beyond any channel's for UE {ue}")
    if not best.any():
        raise DataError(f"{path} holds nothing but zeros")
    median_db, (least_db, most_db) = 10 * math.log10(np.median(best[best > 0])), _PLAUSIBLE_DB
    found = f"{path}: the median UE's best link has a gain of {median_db:.0f} dB"
    if median_db > most_db or best.max() > 1:
        raise DataError(
            f"{found} and the strongest {10 * math.log10(best.max()):.0f} dB, so the path loss is missing. Save the "
            "channels without normalizing them: in a city they lie near -90 dB"
        )
    if median_db < least_db:
        raise DataError(f"{found}, which no receiver can use. Is the path loss in it twice, or as a power?")
    unreached = np.count_nonzero(best == 0)
    return [f"No cell reaches {unreached} of the {len(best)} UEs. They count with no throughput."] if unreached else []


def on_file(plan: NetworkPlan, path: Path) -> tuple[NetworkPlan, list[str]]:
    """The plan with the file's shape, and the cautions about the file."""
    for name in plan.model_fields_set.intersection(_GENERATOR_SETTINGS):
        raise SettingsError(f"{setting(name)} is for generated drops: leave it out, or leave {setting('channels')} out")
    if plan.traffic == "full" and plan.drops not in (1, NetworkPlan().drops):
        raise SettingsError(f"the file is one drop, so {setting('drops')} is only for {setting('traffic', 'ftp')}")
    values = open_drop(path)
    ues, _, rx, blocks, tx = values.shape
    require_size(ues, rx, blocks, tx)
    shape = {"rx": rx, "subcarriers": blocks, "antennas": tx}
    if tx % (plan.channel.panel.slants * plan.channel.panel_rows):
        shape |= {"panel_rows": 1} | ({"polarization": "single"} if tx % 2 else {})
    channel = ChannelConfig(**plan.channel.model_dump() | shape)
    cautions = check_gains(path, values)
    # Full buffers on one static drop would only repeat themselves, and so feign a narrow interval.
    changes = {"channel": channel, "channels": path.resolve(), "drops": plan.drops if plan.traffic == "ftp" else 1}
    return NetworkPlan(**{key: getattr(plan, key) for key in plan.model_fields_set} | changes), cautions
