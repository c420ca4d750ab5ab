// One round of reading the base station. It asks only for what exists and may have changed, and alters nothing.

import { get, request } from "./api.js";
import { chooseCandidates, summarize } from "./cohort.js";
import { readOffer } from "./offer.js";

export const SNRS_DB = [-10, -5, 0, 5, 10, 15, 20, 25, 30];
const LIBRARY_PERIOD_MS = 5000;

export const byName = new Intl.Collator("en", { numeric: true }).compare;

const remembered = new Map();

/** The answer of `read`, which is asked again only when `version` changes. */
async function cached(name, version, read) {
  const key = JSON.stringify(version);
  if (remembered.get(name)?.key !== key) remembered.set(name, { key, answer: await read() });
  return remembered.get(name).answer;
}

/** The offer changes only with a restart of the base station, so it is kept unless there was an outage. */
export function forgetAnswers({ afterOutage = false } = {}) {
  for (const name of remembered.keys()) if (afterOutage || name !== "offer") remembered.delete(name);
}

/** A UE can leave between two requests. That concerns one panel, not the page. */
async function orRefusal(answer) {
  try {
    return await answer;
  } catch (error) {
    if (!error.isRefusal) throw error;
    return { refusal: error.message };
  }
}

/** The view that every panel draws from. A cell or UE that is gone gives way to the first that exists. */
export async function observe(wanted) {
  const { cells } = await get("cells");
  const cell = cells.find((entry) => entry.cell === wanted.cell) ?? cells[0];
  const [{ ues }, monitor, { trainings }, offer] = await Promise.all([
    get("cells", cell.cell, "ues"),
    get("cells", cell.cell, "monitor"),
    get("trainings"),
    cached("offer", null, readOffer),
  ]);
  ues.sort((a, b) => byName(a.ue, b.ue));
  const summary = summarize(ues);
  const library = await readLibrary([cell.model, trainings.map((job) => job.model), ues.map((ue) => ue.model)].flat());
  const selected = ues.find((ue) => ue.ue === wanted.ue) ?? summary.current[0] ?? ues[0];
  const [precoding, channel, job] = await Promise.all([
    readPrecoding(cell.cell, summary.current, library.models, wanted.snrDb),
    library.models.has(selected?.model) ? readChannel(cell.cell, selected) : null,
    readJob(trainings),
  ]);
  return { cells, cell, ues, summary, monitor, trainings, offer, ...library, selected, precoding, channel, job };
}

function readLibrary(modelsInUse) {
  const version = [Math.floor(performance.now() / LIBRARY_PERIOD_MS), [...new Set(modelsInUse)].sort()];
  return cached("library", version, async () => {
    const [{ models }, { datasets }] = await Promise.all([get("models"), get("datasets")]);
    return { models: new Map(models.map((model) => [model.id, model])), datasets };
  });
}

const reportOf = (ue) => [ue.ue, ue.slot, ue.model];

async function readPrecoding(cell, current, models, snrDb) {
  const { candidates, scheduled } = chooseCandidates(current, models);
  if (!candidates.length) return null;
  const body = {
    ues: candidates.map((ue) => ue.ue),
    snr_db: SNRS_DB,
    rank_snr_db: snrDb,
    include_precoder: true,
    schedule: scheduled ? { remember: false } : null,
  };
  const answer = await cached("precoding", [cell, snrDb, candidates.map(reportOf)], () =>
    orRefusal(request("POST", ["cells", cell, "precode"], { body })),
  );
  // `predicted` shows no interference at all, so it is dropped here and no panel can show it.
  const scored = answer.se?.[0].achieved !== undefined;
  const se = scored ? answer.se.map(({ predicted, ...point }) => point) : null;
  return { ...answer, se, candidates, scheduled };
}

const readChannel = (cell, ue) =>
  cached("channel", [cell, reportOf(ue)], () =>
    orRefusal(request("GET", ["cells", cell, "ues", ue.ue, "csi"], { query: { truth: true } })),
  );

function readJob(trainings) {
  const job = trainings.find(({ state }) => state === "running") ?? trainings.at(-1);
  return job && cached("job", [job.id, job.state, job.heartbeat], () => get("trainings", job.id));
}
