// The drift monitor's state and its latest events.

import { byId, html, setBadge, setCommand, setText } from "./dom.js";
import { counted, decibels, whole } from "./format.js";
import { ueCommand } from "./ue-command.js";

const EVENTS_SHOWN = 6;
const TONES = { learning: "", steady: "good", drift: "bad", retraining: "warn" };

function describeEvent(event) {
  const rise = `${decibels(event.recent_db)} against a baseline of ${decibels(event.baseline_db)}`;
  const contest = `${decibels(event.candidate_error_db)} against ${decibels(event.active_error_db)}`;
  const texts = {
    drift: `drift, ${rise}`,
    recovered: `recovered, ${rise}`,
    swapped: `swapped in a retrained model, ${contest}`,
    kept: `kept the model; the retrained one gave ${contest}`,
    failed: `retraining failed: ${event.error}`,
  };
  return `Sample ${whole(event.sample)}: ${texts[event.kind] ?? event.kind}`;
}

function describeState({ samples, window_samples, baseline_db, recent_db }, policy) {
  if (!samples) return "It judges the model from full-precision samples. No UE has sent one; these would:";
  const level =
    baseline_db === null
      ? `Learning its baseline: ${whole(window_samples)} of ${counted(policy.window, "sample")}.`
      : `Median error ${decibels(recent_db)}; the alarm is at ${decibels(baseline_db + policy.threshold_db)}.`;
  return `${level} ${counted(samples, "sample")} in all. Retraining is ${policy.retrain ? "on" : "off"}.`;
}

export function showDrift(view) {
  const { monitor, cell } = view;
  if (monitor.samples) setBadge(byId("drift-state"), monitor.state, TONES[monitor.state]);
  else setBadge(byId("drift-state"), "no samples");
  setText(byId("drift-text"), describeState(monitor, cell.policy));
  setCommand(byId("drift-command"), monitor.samples ? "" : ueCommand(view, "--sample-period 10"));
  const events = monitor.events.slice(-EVENTS_SHOWN).reverse().map(describeEvent);
  if (byId("drift-events").textContent === events.join("")) return;
  byId("drift-events").replaceChildren(...events.map((text) => html("li", {}, text)));
}
