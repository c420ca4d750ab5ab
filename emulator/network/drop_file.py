"""A user's own drop: from any file that the reader takes to [ue, cell, rx, resource block, tx], with its path loss."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.cautions.causes import ranges
from common.channel import ChannelConfig
from common.codecs.shared.panel import PanelOptions, parse_ports
from common.core.errors import DataError, SettingsError
from common.core.messages import Message, setting
from common.core.types import Complex, Integers, Json, Progress, Real, no_progress
from common.files.csi import save_csi
from common.files.csi.drops import DropFile, open_drop_file
from common.files.csi.reader import counted
from common.link.tables import MAX_BLOCKS
from common.mimo.layers import require_rank
from emulator.network import drop_checks
from emulator.network.carrier import block_width_khz, rows_of_blocks
from emulator.network.plan import MAX_CELLS, NetworkPlan, require_size

_MOST_VALUES = 2**30
_PERCENTILES = 5, 50, 95


@dataclass(frozen=True)
class Drop:
    """`record` says how the file was read. `links` [ue, rx, resource block, tx] are those that serve its UEs."""

    record: Json
    links: Complex
    cautions: list[str]


def open_drop(path: Path) -> Complex:
    """The `channels` of a plan from `on_file`, mapped into memory."""
    values: Complex = np.load(path, mmap_mode="r", allow_pickle=False)
    return values


@contextmanager
def on_file(plan: NetworkPlan, progress: Progress = no_progress) -> Iterator[tuple[NetworkPlan, Drop | None]]:
    """The plan with the shape of its file, and with a plain .npy as its `channels`. One without a file stays as it is.

    A file that is not plain already is converted once, into the temporary folder, so that all workers can map it.
    """
    if plan.channels is None:
        yield plan, None
        return
    name = plan.reading.name or str(plan.channels)
    with tempfile.TemporaryDirectory(prefix="mlcf-") as folder:
        with open_drop_file(plan.channels, plan.reading, name, progress) as file:
            doubts = [file.stored.layout.warning] if file.stored.layout.warning else []
            try:
                fitted, drop = _read(plan, name, file, Path(folder) / "drop.npy", doubts)
            except (DataError, SettingsError) as error:
                # What is in doubt is often the true cause.
                raise type(error)(". Also, ".join(Message(each).marked for each in [error.message, *doubts])) from None
        yield fitted, drop


def _read(plan: NetworkPlan, name: str, file: DropFile, converted: Path, doubts: list[str]) -> tuple[NetworkPlan, Drop]:
    """It adds to the reader's `doubts` as it goes."""
    assert plan.channels
    (ues, cells, rx, _, tx), reading, numbers = file.shape, plan.reading, file.stored.subcarriers
    _require_room(ues, cells, rx, 1, tx)
    sample = drop_checks.best_links(file, sample_of=ues).links
    live, spacing = drop_checks.live_rows(sample), _spacing_khz(plan)
    doubts += file.oddities(sample)
    rows = np.flatnonzero(live)[rows_of_blocks(numbers[live], spacing)]
    _require_blocks(len(rows), spacing)
    _require_room(ues, cells, rx, len(rows), tx)
    channel = _channel_of(plan, file, len(rows))

    path = plan.channels.resolve()
    if not file.is_plain or reading.gain_db or len(rows) < len(numbers):
        path, scale = converted, 10 ** ((reading.gain_db or 0) / 20)
        with np.errstate(over="ignore", invalid="ignore"):  # `best_links` reports what is not finite
            save_csi(path, ((scale * links[:, :, rows]).astype(np.complex64) for links in file), (ues, cells))
    gains, links = drop_checks.best_links(open_drop(path))
    cautions = drop_checks.check_path_loss(gains)

    if plan.rank != NetworkPlan(traffic=plan.traffic).rank:
        require_rank(plan.rank, channel.shape)
    rank, about_rank = drop_checks.fitting_rank(links, plan.rank)
    changes = {"channel": channel, "channels": path, "rank": rank}
    fitted = NetworkPlan(**{key: getattr(plan, key) for key in plan.model_fields_set} | changes)
    record = _record(fitted, name, file, gains[gains > 0], numbers[~live], spacing)
    if not live.all():
        cautions.append(
            f"The rows {ranges(numbers[~live])} (counting from 0) carry no power, as guard and DC bins do, and were "
            "left out."
        )
    if reading.gain_db is None:
        cautions += drop_checks.low_snr_caution(record["snrs_db"][1])
    if not _knows_spacing(plan):
        cautions += drop_checks.spacing_caution(sample[:, :, live])
    named = [Message(f"{name}: {doubt}", doubt) for doubt in doubts]
    return fitted, Drop(record, links, [*named, *cautions, *about_rank])


def _spacing_khz(plan: NetworkPlan) -> float:
    """Between the file's rows."""
    return ChannelConfig(spacing_khz=plan.reading.channel.get("spacing_khz", plan.channel.spacing_khz)).spacing_khz


def _knows_spacing(plan: NetworkPlan) -> bool:
    return "spacing_khz" in plan.reading.channel or plan.channel.spacing_khz != ChannelConfig().spacing_khz


def _require_room(ues: int, cells: int, rx: int, blocks: int, tx: int) -> None:
    if cells > MAX_CELLS:
        raise DataError(f"it has {cells} cells, but a drop may have at most {MAX_CELLS}")
    require_size(ues, rx, blocks, tx)
    if (values := ues * cells * rx * blocks * tx) > _MOST_VALUES:
        raise DataError(f"it has {values:,} values, but a drop may have at most {_MOST_VALUES:,}: keep fewer UEs")


def _require_blocks(blocks: int, spacing_khz: float) -> None:
    if not 0 < blocks <= MAX_BLOCKS:
        raise DataError(
            f"its rows, {spacing_khz:g} kHz apart, make {blocks} resource blocks, but a carrier has 1 to {MAX_BLOCKS}. "
            f"Give their true spacing, such as {setting('spacing', 15)} for subcarriers"
        )


def _channel_of(plan: NetworkPlan, file: DropFile, blocks: int) -> ChannelConfig:
    """The file's shape, with what the user says of its panel and of the drops that codecs learn from."""
    (rx, rows, tx), stated = file.shape[2:], dict(plan.reading.channel)
    for key, counts in ("rx", [rx]), ("antennas", [tx]), ("subcarriers", [rows, blocks]):
        if stated.get(key, counts[0]) not in counts:
            raise SettingsError(
                f"{setting(key, stated[key])} does not fit the file, which has {counts[0]} as it is read: leave it "
                f"out, or name the axes with {setting('axes')}"
            )
    if ports := plan.training.own(PanelOptions).ports:
        columns, panel_rows = parse_ports(ports)
        if tx not in (columns * panel_rows, 2 * columns * panel_rows):
            raise SettingsError(f"{setting('ports', ports)} does not fit the file, which has {tx} tx")
        if tx == columns * panel_rows:
            stated.setdefault("polarization", "single")
        if stated.setdefault("panel_rows", panel_rows) != panel_rows:
            raise SettingsError(f"{setting('ports', ports)} and {setting('panel_rows')} differ: leave one out")
    settings = plan.channel.model_dump() | stated
    if tx % ((2 if settings["polarization"] == "cross" else 1) * settings["panel_rows"]):
        settings |= {"panel_rows": 1} | ({"polarization": "single"} if tx % 2 else {}) | stated
    shape = {"rx": rx, "subcarriers": blocks, "antennas": tx, "spacing_khz": block_width_khz(_spacing_khz(plan))}
    return ChannelConfig(**settings | shape)


def _record(plan: NetworkPlan, name: str, file: DropFile, gains: Real, dead: Integers, spacing_khz: float) -> Json:
    (ues, cells, rx, rows, tx), channel, reading = file.shape, plan.channel, plan.reading
    gains_db = np.percentile(10 * np.log10(gains), _PERCENTILES)
    snrs_db = gains_db + 10 * math.log10(plan.snr)
    knows_panel = "panel_rows" in reading.channel or plan.training.own(PanelOptions).ports
    slants, columns, panel_rows = channel.panel
    lines = [
        f"{name}: {file.description.marked}: {counted(ues, 'UE')}, {counted(cells, 'cell')}, {rx} rx, "
        f"{counted(rows, 'row')} and {tx} tx.",
        f"The rows are {spacing_khz:g} kHz apart{_assumed('spacing', 'spacing_khz' in reading.channel)}, and give "
        f"{counted(channel.subcarriers, 'resource block')} of {channel.spacing_khz:g} kHz in "
        f"{plan.bandwidth_hz / 1e6:.3g} MHz.",
        f"The panel has {columns}x{panel_rows} ports in {'two polarizations' if slants == 2 else 'one polarization'}"
        f"{_assumed('ports', knows_panel)}.",
        f"At the 5th, 50th and 95th percentile, a UE's best link has a gain of {_three(gains_db)} dB"
        + f", with {setting('gain_db', f'{reading.gain_db or 0:g}')}" * bool(reading.gain_db)
        + f", and an SNR of {_three(snrs_db)} dB before beamforming.",
    ]
    return {
        "name": name,
        "description": [Message(line) for line in lines],
        "axes": ",".join(file.stored.layout.labels),
        "shape": [ues, cells, *channel.shape],
        "dead_rows": dead.tolist(),
        "spacing_khz": spacing_khz,
        "panel": {"polarizations": slants, "columns": columns, "rows": panel_rows},
        "gains_db": gains_db.tolist(),
        "snrs_db": snrs_db.tolist(),
    }


def _assumed(flag: str, is_known: object) -> str:
    return "" if is_known else f" (assumed: see {setting(flag)})"


def _three(values: Real) -> str:
    return "{:.0f}, {:.0f} and {:.0f}".format(*values)
