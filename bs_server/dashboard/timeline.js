// What this page has seen over the last minutes. The base station keeps no history.

import { changeLabel } from "./format.js";
import { networkTotal } from "./throughput-meter.js";

const KEPT_S = 180;
const LEAST_SHOWN_S = 30;
const GAP_S = 10;

export class Timeline {
  #cells = new Map();
  #changes = [];
  /** The shown cell's scores, from each round that had new reports. */
  #scores = [];
  /** The shown run's Mbit/s in each of its cells and in all, from each round that had new slots. */
  #deliveries = [];
  #now = 0;

  record(view) {
    this.#now = Date.now() / 1000;
    for (const entries of [this.#changes, this.#scores, this.#deliveries]) {
      while (entries[0]?.time < this.#now - KEPT_S) entries.shift();
    }
    this.#recordChanges(view);
    this.#recordScores(view);
    if (view.run) this.#recordDelivery(view.network ?? [view.run]);
    this.#cells = new Map(view.cells.map((cell) => [cell.cell, cell]));
  }

  #recordChanges({ cells, models }) {
    for (const cell of cells) {
      const before = this.#cells.get(cell.cell);
      const label = before && changeLabel(before, cell, models);
      if (!label) continue;
      // A change reaches a network's cells one by one, which may take several rounds.
      const last = this.#changes.at(-1);
      const goesOn = last?.label === label && !last.cells.has(cell.cell) && this.#now - last.time < GAP_S;
      if (goesOn) last.cells.add(cell.cell);
      else this.#changes.push({ time: this.#now, label, cells: new Set([cell.cell]) });
    }
  }

  #recordScores({ cell: { cell, reports }, summary, precoding, linkSnrDb }) {
    if (summary.age === null || summary.stale || reports === this.#scoresOf(cell).at(-1)?.reports) return;
    const se = precoding?.se?.map(({ snr_db, achieved, perfect }) => ({ snr_db, achieved, perfect }));
    this.#scores.push({ time: this.#now, cell, reports, nmse: summary.nmse, se, linkSnrDb });
  }

  #recordDelivery(runs) {
    const [{ run }, slots] = [runs[0], String(runs.map(({ slot }) => slot))];
    if (slots === this.#deliveries.findLast((entry) => entry.run === run)?.slots) return;
    const byCell = new Map(runs.map(({ cell, mbps }) => [cell, mbps]));
    this.#deliveries.push({ time: this.#now, run, slots, byCell, total: networkTotal(runs).mbps });
  }

  #scoresOf(cell) {
    return this.#scores.filter((entry) => entry.cell === cell);
  }

  /** Points of seconds from now and value. A point without a value breaks the line where nothing was seen. */
  #points(entries, valueOf) {
    return entries.flatMap((entry, place) => {
      const point = [entry.time - this.#now, valueOf(entry)];
      return entry.time - entries[place - 1]?.time > GAP_S ? [[point[0], null], point] : [point];
    });
  }

  scores(cell, valueOf) {
    return this.#points(this.#scoresOf(cell), valueOf);
  }

  /** The Mbit/s of `run` in `cell`, or without one in its whole network. */
  throughput(run, cell) {
    const entries = this.#deliveries.filter((entry) => entry.run === run);
    return this.#points(entries, ({ byCell, total }) => (cell ? byCell.get(cell) : total));
  }

  /** All charts over time share it. */
  get axis() {
    const start = Math.min(...[this.#scores, this.#deliveries].map(([first]) => first?.time ?? this.#now));
    return { label: "Time (s)", limits: [-Math.max(LEAST_SHOWN_S, this.#now - start), 0] };
  }

  /** The changes in the cells of these `names`, as a chart's marks. */
  marks(names) {
    return this.#changes.flatMap(({ time, label, cells }) => {
      const [x, count] = [time - this.#now, names.filter((name) => cells.has(name)).length];
      const part = count < names.length ? ` in ${count} of ${names.length} cells` : "";
      return count && x >= this.axis.limits[0] ? [{ x, label: label + part }] : [];
    });
  }

  reportsPerSecond(cell) {
    const recent = this.#scoresOf(cell).filter(({ time }) => time > this.#now - GAP_S);
    const [first, last] = [recent[0], recent.at(-1)];
    return first === last ? null : (last.reports - first.reports) / (last.time - first.time);
  }
}
