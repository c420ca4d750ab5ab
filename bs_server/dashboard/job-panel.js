// The running or latest training: its progress, its loss curves, and its validation beside its baselines'.

import { request } from "./api.js";
import { limitsOf } from "./axes.js";
import { byId, html, setBadge, setMessage, setOptions, setSentences, setText, submitter } from "./dom.js";
import { decibels, fullModelLabel, orNotApplicable, sgcsText, whole } from "./format.js";
import { lineChart } from "./line-chart.js";

const TONES = { queued: "", running: "warn", succeeded: "good", failed: "bad" };
/** The API keeps a cancelled training as one that failed with this error. */
const CANCELLED = "the training was cancelled";
const SCORES = [
  ["NMSE", "nmse_db", orNotApplicable(decibels)],
  ["SGCS", "sgcs", sgcsText],
  ["Payload bits", "payload_bits", whole],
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
  setOptions(
    stageChoice,
    stages.map((stage) => [stage, stage]),
  );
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

/** A result holds each baseline under the name of its codec. */
const baselinesOf = (result, { codecs }) =>
  Object.entries(result).filter(([name, scores]) => codecs.has(name) && scores);

function showValidation({ validation }, baselines) {
  byId("validation").hidden = !validation;
  if (!validation) return;
  const columns = [["This model", validation], ...baselines.filter(([, scores]) => !scores.skipped)];
  const headers = columns.map(([name]) => html("th", { scope: "col", class: "number" }, name));
  byId("validation-columns").replaceChildren(html("th", { scope: "col" }, "Validation"), ...headers);
  const rows = SCORES.map(([title, key, text]) => {
    const cells = columns.map(([, scores]) => html("td", { class: "number" }, text(scores[key])));
    return html("tr", {}, html("th", { scope: "row" }, title), ...cells);
  });
  byId("validation-rows").replaceChildren(...rows);
}

function showResult({ result, error }, offer) {
  const baselines = baselinesOf(result, offer);
  showValidation(result, baselines);
  const skipped = baselines.map(
    ([name, { skipped }]) => skipped && `the baseline ${name} has no result at these bits: ${skipped}`,
  );
  setSentences(byId("job-notes"), [...skipped, ...(result.notes ?? [])]);
  setSentences(byId("job-warnings"), [...(result.warnings ?? []), ...(result.cautions ?? [])]);
  setMessage(byId("job-message"), error === CANCELLED ? "" : (error ?? ""), { bad: true });
}

const subjectOf = (job) =>
  job.retraining
    ? `Retraining for cell ${job.retraining.cell}`
    : [job.request.name, job.request.codec].filter(Boolean).join(" · ");

function titleOf(job, view) {
  const { stage, done, total } = job.progress ?? { stage: "starting" };
  const progress = job.state === "running" ? `: ${stage}${total > 1 ? `, ${done} of ${total}` : ""}` : "";
  return (job.model ? fullModelLabel(job.model, view) : subjectOf(job)) + progress;
}

const isOver = ({ state }) => state === "succeeded" || state === "failed";

export function jobPanel(onChange) {
  let listed = "";

  const canceller = (idOf) =>
    submitter(byId("train-message"), "Cancelling…", async () => {
      await request("DELETE", ["trainings", idOf()]);
      onChange();
    });

  function showQueue(waiting) {
    const ids = String(waiting.map(({ id }) => id));
    if (ids === listed) return;
    listed = ids;
    const items = waiting.map((job) => {
      const button = html("button", { type: "button", "aria-label": `Cancel ${subjectOf(job)}` }, "Cancel");
      button.addEventListener(
        "click",
        canceller(() => job.id),
      );
      return html("li", { class: "actions" }, html("span", { class: "note" }, `Queued: ${subjectOf(job)}`), button);
    });
    byId("job-queue").replaceChildren(...items);
  }

  byId("cancel-job").addEventListener(
    "click",
    canceller(() => shown.id),
  );
  return (view) => {
    const { job } = view;
    byId("job").hidden = byId("job-state").hidden = !job;
    if (!job) return;
    setText(byId("job-title"), titleOf(job, view));
    showQueue(view.trainings.filter(({ id, state }) => state === "queued" && id !== job.id));
    if (job === shown) return;
    stageWasChosen &&= job.id === shown?.id;
    shown = job;
    const state = job.error === CANCELLED && isOver(job) ? "cancelled" : job.state;
    setBadge(byId("job-state"), state, TONES[state]);
    const bar = byId("job-progress");
    bar.hidden = byId("cancel-job").hidden = isOver(job);
    if (job.progress?.total > 1) bar.value = job.progress.done / job.progress.total;
    else bar.removeAttribute("value");
    showLoss();
    showResult(job, view.offer);
  };
}
