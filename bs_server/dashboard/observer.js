// One round of reading the base station. It asks only for what exists and may have changed, and alters nothing.

import { get, request } from "./api.js";
import { chooseCandidates, summarize } from "./cohort.js";
import { readOffer } from "./offer.js";
import { chooseCell, chooseRun, networkOf } from "./selection.js";
import { ThroughputMeter } from "./throughput-meter.js";

export const SNRS_DB = [-10, -5, 0, 5, 10, 15, 20, 25, 30];
export const USUAL_SNR_DB = 10;
const LIBRARY_PERIOD_MS = 5000;

export const byName = new Intl.Collator("en", { numeric: true }).compare;

const remembered = new Map();
const meter = new ThroughputMeter();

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

/** The view that every panel draws from. A cell, run or UE that is gone gives way to one that exists. */
export async function observe(wanted) {
  const { cells } = await get("cells");
  const cell = await chooseCell(cells, wanted.cell);
  const [{ ues }, slots, monitor, { trainings }, offer] = await Promise.all([
    get("cells", cell.cell, "ues"),
    readSlots(cell.cell, wanted.run),
    get("cells", cell.cell, "monitor"),
    get("trainings"),
    cached("offer", null, readOffer),
  ]);
  ues.sort((a, b) => byName(a.ue, b.ue));
  const summary = summarize(ues);
  const library = await readLibrary([cell.model, trainings.map((job) => job.model), ues.map((ue) => ue.model)].flat());
  const selected = ues.find((ue) => ue.ue === wanted.ue) ?? summary.current[0] ?? ues[0];
  // A network's UEs each have their own SNR.
  const linkSnrDb = slots.network ? null : (cell.snr_db ?? slots.run?.snr_db ?? null);
  const snrDb = wanted.snrDb ?? linkSnrDb ?? USUAL_SNR_DB;
  const [precoding, channel, job] = await Promise.all([
    readPrecoding(cell.cell, summary.current, library.models, snrDb),
    library.models.has(selected?.model) ? readChannel(cell.cell, selected) : null,
    readJob(trainings),
  ]);
  const ofCell = { cell, ues, summary, monitor, ...slots, linkSnrDb, snrDb, selected, precoding, channel };
  return { cells, trainings, offer, ...library, job, ...ofCell };
}

/** The cell's `runs`, the measured `run` to show, and the measured runs of its `network` if it is part of one. */
async function readSlots(cell, wantedRun) {
  const { runs } = await get("cells", cell, "slots");
  const chosen = chooseRun(runs, wantedRun);
  const namesakes = chosen ? (await request("GET", ["slots"], { query: { run: chosen.run } })).runs : [];
  const network = networkOf(cell, namesakes);
  const measured = meter.measure(network ?? (chosen ? [chosen] : []));
  return { runs, run: measured.find((run) => run.cell === cell), network: network && measured };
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
    snr_db: [...new Set([...SNRS_DB, snrDb])].sort((a, b) => a - b),
    rank_snr_db: snrDb,
    include_precoder: true,
    schedule: scheduled ? {} : null,
  };
  const answer = await cached("precoding", [cell, snrDb, candidates.map(reportOf)], () =>
    orRefusal(request("POST", ["cells", cell, "precode"], { body, query: { dry_run: true } })),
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
