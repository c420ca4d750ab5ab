// The running or latest training: its progress, its loss curves, and its validation beside plain PCA's.

import { limitsOf } from "./axes.js";
import { byId, html, setBadge, setMessage, setOptions, setText } from "./dom.js";
import { asSentence, decibels, fixed, modelLabel, whole } from "./format.js";
import { lineChart } from "./line-chart.js";

const TONES = { queued: "", running: "warn", succeeded: "good", failed: "bad" };
const SCORES = [
  ["NMSE", ({ nmse_db }) => (nmse_db === null ? "n/a" : decibels(nmse_db))],
  ["SGCS", ({ sgcs }) => (sgcs === null ? "n/a" : fixed(sgcs, 3))],
  ["Payload bits", ({ payload_bits }) => whole(payload_bits)],
];

const showCurve = lineChart(byId("loss-chart"));
const stageChoice = byId("loss-stage");
let shown = null;
let stageWasChosen = false;

stageChoice.addEventListener("input", () => {
  stageWasChosen = true;
  showLoss();
});

/** The stages' losses are different quantities, so one is shown at a time. */
function showLoss() {
  const stages = Object.keys(shown.loss);
  byId("loss").hidden = !stages.length;
  if (!stages.length) return;
  setOptions(stageChoice, stages.map((stage) => [stage, stage]));
  if (!stageWasChosen && document.activeElement !== stageChoice) {
    stageChoice.value = shown.state === "running" ? stages.at(-1) : stages[0];
  }
  const losses = shown.loss[stageChoice.value];
  showCurve({
    description: `Loss of ${stageChoice.value}, from ${losses[0]} to ${losses.at(-1)}`,
    x: { label: "Step", limits: [0, Math.max(1, losses.length - 1)], leastStep: 1 },
    y: { limits: limitsOf(losses, Math.max(...losses.map(Math.abs)) / 10 || 1) },
    series: [{ kind: "achieved", points: [...losses.entries()] }],
  });
}

function showValidation({ validation, pca }) {
  byId("validation").hidden = !validation;
  if (!validation) return;
  const rows = SCORES.map(([title, text]) => {
    const cells = [validation, pca].map((scores) => html("td", { class: "number" }, text(scores)));
    return html("tr", {}, html("th", { scope: "row" }, title), ...cells);
  });
  byId("validation-rows").replaceChildren(...rows);
}

function titleOf(job, { models, trainings }) {
  const subject = job.retraining
    ? `Retraining for cell ${job.retraining.cell}`
    : [job.request.name, job.request.codec].filter(Boolean).join(" · ");
  const { stage, done, total } = job.progress ?? { stage: "starting" };
  const progress = job.state === "running" ? `: ${stage}${total > 1 ? `, ${done} of ${total}` : ""}` : "";
  const waiting = trainings.filter(({ id, state }) => state === "queued" && id !== job.id).length;
  const queue = waiting ? ` (${waiting} more queued)` : "";
  return (job.model ? modelLabel(job.model, models) : subject) + progress + queue;
}

export function showJob(view) {
  const { job } = view;
  byId("job").hidden = byId("job-state").hidden = !job;
  if (!job) return;
  setText(byId("job-title"), titleOf(job, view));
  if (job === shown) return;
  stageWasChosen &&= job.id === shown?.id;
  shown = job;
  setBadge(byId("job-state"), job.state, TONES[job.state]);
  const bar = byId("job-progress");
  bar.hidden = job.state === "succeeded" || job.state === "failed";
  if (job.progress?.total > 1) bar.value = job.progress.done / job.progress.total;
  else bar.removeAttribute("value");
  showLoss();
  showValidation(job.result);
  const said = [...(job.result.notes ?? []), ...(job.result.cautions ?? []).map(asSentence)];
  setMessage(byId("job-message"), job.error ?? said.join(" "), { bad: Boolean(job.error) });
}
