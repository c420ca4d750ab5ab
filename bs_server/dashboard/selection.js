// Which cell and which run of slots to show, and which cells make a network with them.

import { get } from "./api.js";
import { LEFT_BEHIND_S, STALE_S } from "./cohort.js";

/** What was picked for the viewer stays, or the page would hop as UEs and runs come and go. */
const picked = { cell: null, run: null };

export const isLive = ({ age_s }) => age_s <= STALE_S;

/** The wanted cell, or else one where UEs report. The default cell is the first of `cells`, and has precedence. */
export async function chooseCell(cells, wanted) {
  const named = (name) => cells.find(({ cell }) => cell === name);
  if (named(wanted)) return named(wanted);
  if (!named(picked.cell)) picked.cell = (await firstReporting(cells.filter(({ ues }) => ues)))?.cell;
  return named(picked.cell) ?? cells[0];
}

async function firstReporting(cells) {
  for (const cell of cells) {
    const { ues } = await get("cells", cell.cell, "ues");
    if (ues.some(({ age_s }) => age_s <= LEFT_BEHIND_S)) return cell;
  }
  return cells[0];
}

/** One of a cell's `runs`, which come the latest first. Each has the cell to itself, so they are never added up. */
export function chooseRun(runs, wanted) {
  const named = (name) => runs.find(({ run }) => run === name);
  const before = named(picked.run);
  const chosen = named(wanted) ?? (before && isLive(before) ? before : runs[0]);
  picked.run = chosen?.run;
  return chosen;
}

/** Of all cells' runs of one name, those that make a network with `cell`, or null. An abandoned one does not count. */
export function networkOf(cell, namesakes) {
  const age = Math.min(...namesakes.map(({ age_s }) => age_s));
  const members = namesakes.filter(({ age_s }) => age_s <= age + LEFT_BEHIND_S);
  const own = members.find((run) => run.cell === cell);
  return own && (members.length > 1 || own.site) ? members : null;
}
