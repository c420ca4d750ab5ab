// Activating or rolling back in one cell, or in each of a network's.

import { ApiError } from "./api.js";
import { confirmed } from "./confirm.js";
import { asSentence } from "./format.js";

const WARNINGS_SHOWN = 3;

const warningsOf = (answers) => [...new Set(answers.flatMap(({ warnings }) => warnings))];

/** A failure says how far it came, since the cells before it stay changed. */
async function changeEach(cells, ask) {
  const changed = [];
  try {
    for (const cell of cells) changed.push(await ask(cell, {}));
  } catch (error) {
    if (!changed.length) throw error;
    throw new ApiError(error.status, `only ${changed.length} of ${cells.length} cells were changed: ${error.message}`);
  }
  return changed;
}

/**
 * `ask(cell, query)` makes the request. All cells get a dry run first, and the viewer decides if the base station has a
 * warning. Gives the `changed` cells and what is `news` in their warnings, or null if the viewer goes back.
 */
export async function changeCells(verb, cells, ask) {
  const tried = [];
  for (const cell of cells) tried.push(await ask(cell, { dry_run: true }));
  const foreseen = warningsOf(tried);
  const reasons = foreseen.slice(0, WARNINGS_SHOWN);
  if (reasons.length && !(await confirmed(`${verb} in spite of this?`, reasons, `${verb} anyway`))) return null;
  const changed = await changeEach(cells, ask);
  const news = warningsOf(changed).filter((warning) => !foreseen.includes(warning));
  return { changed, news: news.slice(0, WARNINGS_SHOWN).map(asSentence).join(" ") };
}
