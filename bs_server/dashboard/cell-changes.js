// Activating or rolling back in one cell, or in each of a network's.

import { ApiError } from "./api.js";
import { confirmed } from "./confirm.js";
import { asSentence } from "./format.js";

const WARNINGS_SHOWN = 3;
/** A browser has six connections to a server, and the polling needs some. */
const AT_ONCE = 4;

const warningsOf = (answers) => [...new Set(answers.flatMap(({ warnings }) => warnings))];

/** The `answers` for a few cells at a time, up to the first `error`. */
async function askEach(cells, ask) {
  const answers = [];
  for (let first = 0; first < cells.length; first += AT_ONCE) {
    const results = await Promise.allSettled(cells.slice(first, first + AT_ONCE).map(ask));
    answers.push(...results.flatMap(({ value }) => value ?? []));
    const error = results.find(({ reason }) => reason)?.reason;
    if (error) return { answers, error };
  }
  return { answers };
}

/**
 * `ask(cell, query)` makes the request. All cells get a dry run first, and the viewer decides if the base station has a
 * warning. Gives the `changed` cells and what is `news` in their warnings, or null if the viewer goes back.
 */
export async function changeCells(verb, cells, ask) {
  const tried = await askEach(cells, (cell) => ask(cell, { dry_run: true }));
  if (tried.error) throw tried.error;
  const foreseen = warningsOf(tried.answers);
  const reasons = foreseen.slice(0, WARNINGS_SHOWN);
  if (reasons.length && !(await confirmed(`${verb} in spite of this?`, reasons, `${verb} anyway`))) return null;
  const { answers: changed, error } = await askEach(cells, (cell) => ask(cell, {}));
  if (error) {
    const part = changed.length ? `only ${changed.length} of ${cells.length} cells were changed: ` : "";
    throw new ApiError(error.status, part + error.message);
  }
  const news = warningsOf(changed).filter((warning) => !foreseen.includes(warning));
  return { changed, news: news.slice(0, WARNINGS_SHOWN).map(asSentence).join(" ") };
}
