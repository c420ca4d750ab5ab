"""A scenario's UEs with their channels over time, and the CSI that the BS is trained on."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.cautions.figures import ONE_ANTENNA, TRAINED_ON_THIS, has_direction
from common.channel import add_estimation_noise, add_random_phase, draw_drops
from common.core.errors import DataError
from common.core.notices import note, warn
from common.core.types import Complex, Integers, Json, Progress, Shape, ceil_div, no_progress
from common.files import CsiFile, open_csi
from common.mimo.metrics import unit_power
from common.training.holdout import VALIDATION_SHARE, snapshots_to_draw, validation_start
from common.training.learning import scoring_cautions
from emulator.scenario.schema import Group, Scenario
from ue_client.channels import ChannelSource, FileSource, TrackSource, spread_azimuths

TRAINING_SHARE = 0.7
"""Of a file, the first part trains the BS and the UEs report the rest."""

# Each use of randomness has its own stream, so that changing one setting leaves the other draws alone.
_RAYS, _NOISE, _LOSS, _TRAINING, _PHASE, _BLOCKS = range(6)


@dataclass(frozen=True)
class _Phase:
    first_slot: float
    source: ChannelSource
    gain: float
    estimation_snr_db: float | None
    random_phase: bool


@dataclass(frozen=True)
class UeChannel:
    """One UE's world. Everything is a function of the slot, which is negative during the warm-up."""

    name: str
    group: str
    azimuth_deg: float | None
    phases: list[_Phase]
    seed: list[int]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.truth(0).shape

    def truth(self, slot: int) -> Complex:
        phase = self._phase(slot)
        channel = phase.source.at(slot) * np.float32(phase.gain)
        return add_random_phase(channel, self._rng(_PHASE, slot)) if phase.random_phase else channel

    def estimate(self, slot: int, truth: Complex) -> Complex:
        snr_db = self._phase(slot).estimation_snr_db
        return truth if snr_db is None else add_estimation_noise(truth, snr_db, self._rng(_NOISE, slot))

    def loses(self, slot: int, probability: float) -> bool:
        return probability > 0 and slot >= 0 and self._rng(_LOSS, slot).random() < probability

    def block_draw(self, slot: int) -> float:
        """The uniform random number that decides whether its block of `slot` fails."""
        return self._rng(_BLOCKS, slot).random()

    def _phase(self, slot: int) -> _Phase:
        return next(phase for phase in reversed(self.phases) if phase.first_slot <= slot)

    def _rng(self, use: int, slot: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, use, slot % 2**63])


class Population:
    def __init__(self, scenario: Scenario, files: dict[str, CsiFile], *, hold_back: bool) -> None:
        self._scenario, self._files, self._hold_back = scenario, files, hold_back
        self.notes: list[str] = []
        self._too_short: list[str] = []
        shapes = {group.name: self._shape(group) for group in scenario.ues}
        if len({shape[1:] for shape in shapes.values()}) > 1:
            listing = ", ".join(f"{name!r} has {list(shape[1:])}" for name, shape in shapes.items())
            raise DataError(f"the groups of a cell need the same [subcarriers, tx], but {listing}")
        self.shape = min(shapes.values())
        blocks = self._file_blocks()
        self.members = [m for place, group in enumerate(scenario.ues) for m in self._members(place, group, blocks)]

    def training_set(self) -> Complex:
        """Equal shares from each group's environment at the start. No UE ever sees any of it."""
        scenario = self._scenario
        sources = {id(self._files.get(group.name, group)): group for group in scenario.ues}.values()
        total = scenario.training.snapshots or snapshots_to_draw(scenario.train_options, self.shape)
        count = ceil_div(total, len(sources))
        parts = []
        for place, group in enumerate(sources):
            if group.file:
                data = self._files[group.name]
                chosen = _for_training(self._first_for_ues(data), count, data.series_length)
                part = np.concatenate(
                    [unit_power(data[c]).astype(np.complex64) for c in np.array_split(chosen, 1 + len(chosen) // 256)]
                )
            else:
                part = draw_drops(
                    scenario.cdl(group), count, np.random.default_rng([scenario.seed, place, 0, _TRAINING])
                )
            parts.append(part[:, : self.shape[0]])
        # Interleaved, so that the last block, which validates, has the end of every part.
        order = np.argsort(np.concatenate([np.arange(len(part)) / len(part) for part in parts]), kind="stable")
        return np.asarray(np.concatenate(parts)[order]) if len(parts) > 1 else parts[0]

    def cautions(self, training: Json) -> Json:
        """What the UEs' files give away at most, and what misleads in them, for a model with this record."""
        # The UEs never get the part of a file that was held back, so what the model has seen is left out.
        record = {"options": training.get("options", {})} if self._hold_back else training
        found = [scoring_cautions(record, data) for data in dict.fromkeys(self._files.values())]
        sentences = list(dict.fromkeys(sentence for each in found for sentence in each["cautions"]))
        sentences += self._too_short
        giveaways = [each["giveaway"] for each in found if each["giveaway"]]
        return {
            "giveaway": max(giveaways, key=lambda giveaway: giveaway["share"], default=None),
            "scored_on_training_data": TRAINED_ON_THIS in sentences,
            "cautions": sentences if sentences or has_direction(self.shape[2]) else [ONE_ANTENNA],
        }

    def _shape(self, group: Group) -> Shape:
        if not group.file:
            return self._scenario.cdl(group).shape
        _, rx, subcarriers, tx = self._files[group.name].shape
        return rx, subcarriers, tx

    def _first_for_ues(self, data: CsiFile) -> int:
        """Several time series are kept whole, since a UE resembles its own past."""
        times = data.series_length if data.series_length and data.series_length < len(data) else 1
        return times * max(1, int(TRAINING_SHARE * (len(data) // times))) if self._hold_back else 0

    def _file_blocks(self) -> dict[str, Iterator[FileSource]]:
        """Groups that read one file share it out, so that no two UEs have the same channel."""
        blocks: dict[str, Iterator[FileSource]] = {}
        for data in {id(data): data for data in self._files.values()}.values():
            readers = [group for group in self._scenario.ues if self._files.get(group.name) is data]
            first = self._first_for_ues(data)
            feedback, count = self._scenario.feedback, sum(group.count for group in readers)
            sources = FileSource.split(data, count, start=first, first_slot=feedback.first_slot)
            length, needed = sources[0].length, self._scenario.slots + feedback.slots_ahead - feedback.first_slot
            learning = f"The first {first} snapshots are for training. " if first else ""
            repeating = ", and repeats them" if length < self._scenario.slots and not data.series_length else ""
            self.notes.append(f"{learning}Each UE has {length} snapshots of its own{repeating}.")
            if data.series_length and length < needed:
                self._too_short.append(
                    f"the run and its warm-up take {needed} slots, but each UE has only {length} times of a track. It "
                    "turns round at their end and meets its own past, which flatters a delay and misleads a "
                    "predictor: use longer tracks, or fewer slots or UEs"
                )
            blocks |= dict.fromkeys([group.name for group in readers], iter(sources))
        return blocks

    def _members(self, place: int, group: Group, blocks: dict[str, Iterator[FileSource]]) -> Iterator[UeChannel]:
        scenario = self._scenario
        states = [(-np.inf, group)]
        for change in sorted(scenario.changes, key=lambda change: change.slot):
            if change.group in (None, group.name):
                altered = change.model_dump(exclude={"slot", "group"}, exclude_none=True)
                states.append((change.slot, states[-1][1].model_copy(update=altered)))
        for _, state in () if group.file else states:
            for key, reason in scenario.cdl(state).idle_settings.items():
                if (sentence := f"{key} has no effect: {reason}.") not in self.notes:
                    self.notes.append(sentence)
        for number in range(group.count):
            seed = [scenario.seed, place, number]
            block = next(blocks[group.name]) if group.file else None
            phases, azimuths = [], []
            track: TrackSource | None = None
            for first_slot, state in states:
                config = scenario.cdl(state)
                azimuths.append(spread_azimuths(group.count, config.azimuth_deg, config.azimuth_spread_deg)[number])
                config = config.model_copy(update={"azimuth_deg": azimuths[-1], "azimuth_spread_deg": 0.0})
                source: ChannelSource
                if block:
                    source = block
                elif track:
                    source = track = track.changed(int(first_slot), config)
                else:
                    source = track = TrackSource(config, [*seed, _RAYS], slot_s=scenario.slot_ms / 1000)
                gain = 10 ** (-(state.path_loss_db or 0) / 20)
                phases.append(_Phase(first_slot, source, gain, state.estimation_snr_db, bool(state.random_phase)))
            name = f"{group.name}-{number + 1:0{len(str(group.count))}}"
            yield UeChannel(name, group.name, None if block else azimuths[0], phases, seed)


def _for_training(available: int, count: int, times: int | None) -> Integers:
    """At most `count` evenly spaced positions. Of several time series, the part that validates has its own."""
    stretches = [(0, available, count)]
    if times and available >= 2 * times:
        boundary = times * validation_start(available // times)
        count = min(count, int(boundary / (1 - VALIDATION_SHARE)), int((available - boundary) / VALIDATION_SHARE))
        stretches = [(0, boundary, validation_start(count)), (boundary, available, count - validation_start(count))]
    return np.unique(np.concatenate([np.linspace(first, last - 1, n).astype(int) for first, last, n in stretches]))


@contextmanager
def populate(scenario: Scenario, *, hold_back: bool, progress: Progress = no_progress) -> Iterator[Population]:
    """With `hold_back`, the UEs leave the first part of each file to training."""
    with ExitStack() as stack:
        opened: dict[object, CsiFile] = {}
        files = {}
        for group in scenario.ues:
            if group.file:
                key = (group.file.resolve(), group.read_options)
                if key not in opened:
                    opened[key] = stack.enter_context(open_csi(group.file, group.read_options, progress=progress))
                files[group.name] = opened[key]
        for data in opened.values():
            note(data.description)
            for warning in data.warnings:
                warn(warning)
        population = Population(scenario, files, hold_back=hold_back)
        for sentence in population.notes:
            note(sentence)
        yield population
