// What this page has seen of a cell over the last minutes. The base station keeps no history.

import { rateLabel } from "./format.js";

export const KEPT_S = 180;
const GAP_S = 10;

export class Timeline {
  #cell = null;
  samples = [];
  marks = [];
  now = 0;

  record({ cell, summary, precoding, models }) {
    const time = (this.now = Date.now() / 1000);
    const before = this.#cell?.cell === cell.cell ? this.#cell : null;
    this.#cell = cell;
    const keep = (entry) => before && entry.time >= time - KEPT_S;
    this.samples = this.samples.filter(keep);
    this.marks = this.marks.filter(keep);
    if (before && cell.model && cell.revision !== before.revision) {
      const model = cell.model === before.model ? "" : `${models.get(cell.model)?.codec} ${cell.model.slice(0, 6)}, `;
      this.marks.push({ time, label: model + rateLabel(cell) });
    }
    if (summary.age !== null && !summary.stale && cell.reports !== before?.reports) {
      this.samples.push({ time, nmse: summary.nmse, se: precoding?.se, reports: cell.reports });
    }
  }

  /** Points of seconds from now and value. A point without a value breaks the line where nothing was seen. */
  points(valueOf) {
    return this.samples.flatMap((sample, place) => {
      const point = [sample.time - this.now, valueOf(sample)];
      return sample.time - this.samples[place - 1]?.time > GAP_S ? [[point[0], null], point] : [point];
    });
  }

  get reportsPerSecond() {
    const recent = this.samples.filter(({ time }) => time > this.now - GAP_S);
    const [first, last] = [recent[0], recent.at(-1)];
    return first === last ? null : (last.reports - first.reports) / (last.time - first.time);
  }
}
