// Delivered throughput, from the running totals of runs: acknowledged bits over emulated time.

/** A shorter average jumps with every NACK and every turn of the scheduler. */
const WINDOW_SLOTS = 40;

const megabitsPerSecond = (bits, slots, slotMs) => (slots > 0 ? bits / (slots * slotMs) / 1000 : null);
const sum = (entries, key) => entries.reduce((total, entry) => total + entry[key], 0);

const continues = (run, before) =>
  run.run === before.run && run.slot >= before.slot && run.delivered_bits >= before.delivered_bits;

/** A UE counts from when it was first seen. One that has left and come back has started from 0 again. */
function ueRate(ue, run, readings) {
  const first = readings.find(({ bitsOf }) => bitsOf.get(ue.ue) <= ue.delivered_bits);
  if (!first) return null;
  return megabitsPerSecond(ue.delivered_bits - first.bitsOf.get(ue.ue), run.slot - first.slot, run.slot_ms);
}

export class ThroughputMeter {
  #readings = new Map();

  /** `runs`, one a cell, each with its `mbps`, `blocks` and `errors` over its last `slots`. `mbps` is null at first. */
  measure(runs) {
    // Cells are read at different slots, so each has its own window.
    this.#readings = new Map(runs.map((run) => [run.cell, this.#windowUpTo(run)]));
    return runs.map((run) => {
      const readings = this.#readings.get(run.cell);
      const gained = (key) => run[key] - readings[0][key];
      return {
        ...run,
        slots: gained("slot"),
        blocks: gained("blocks"),
        errors: gained("errors"),
        mbps: megabitsPerSecond(gained("delivered_bits"), gained("slot"), run.slot_ms),
        ues: run.ues.map((ue) => ({ ...ue, mbps: ueRate(ue, run, readings) })),
      };
    });
  }

  #windowUpTo(run) {
    const before = this.#readings.get(run.cell);
    const readings = before && continues(run, before.at(-1)) ? before : [];
    if (readings.at(-1)?.slot !== run.slot) {
      readings.push({ ...run, bitsOf: new Map(run.ues.map(({ ue, delivered_bits }) => [ue, delivered_bits])) });
    }
    while (readings[1]?.slot <= run.slot - WINDOW_SLOTS) readings.shift();
    return readings;
  }
}

/** The sums over a network's measured runs. A part would understate it, so `mbps` waits for every cell. */
export const networkTotal = (runs) => ({
  mbps: runs.every(({ mbps }) => mbps !== null) ? sum(runs, "mbps") : null,
  blocks: sum(runs, "blocks"),
  errors: sum(runs, "errors"),
  slots: Math.round(sum(runs, "slots") / runs.length),
  age_s: Math.min(...runs.map(({ age_s }) => age_s)),
});
