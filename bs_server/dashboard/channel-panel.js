// The selected UE's true and reconstructed channel, on one colour scale.

import { STALE_S } from "./cohort.js";
import { byId, setText } from "./dom.js";
import { duration, fixed, whole } from "./format.js";
import { RANGE_DB, heatMap, paintScale } from "./heat-map.js";
import { angleDelay } from "./spectra.js";

const DIRECTIONS_ONLY =
  "This model conveys directions only: compare the angles. Its gains and delays mean nothing, so each map " +
  "is scaled to its own peak, and NMSE is not applicable.";

const showTrue = heatMap(byId("true-map"));
const showReconstructed = heatMap(byId("reconstructed-map"));
let drawn = null;

paintScale(byId("colour-scale"));
setText(byId("scale-top"), "0 dB");
setText(byId("scale-bottom"), `${fixed(-RANGE_DB, 0)} dB`);

function describe(title, { angles, delays, levels, peak }) {
  const row = levels.findIndex((powers) => powers.includes(peak));
  return `${title}: strongest at ${Math.round(angles[levels[row].indexOf(peak)])} degrees and ${delays[row]} taps`;
}

function drawMaps({ csi, truth, target }) {
  const [reconstructed, actual] = [angleDelay(csi), truth && angleDelay(truth)];
  const shared = actual && target === "channel" ? { peak: Math.max(actual.peak, reconstructed.peak) } : {};
  showReconstructed({ ...reconstructed, ...shared, description: describe("Reconstructed channel", reconstructed) });
  if (actual) showTrue({ ...actual, ...shared, description: describe("True channel", actual) });
  else showTrue("This report carries no truth.");
}

export function showChannel({ selected, channel }) {
  const stale = selected?.age_s > STALE_S;
  const caption = [selected?.ue, channel?.csi && `slot ${whole(channel.slot)}`, stale && `${duration(selected.age_s)} old`];
  byId("channel-panel").classList.toggle("stale", stale);
  setText(byId("channel-ue"), caption.filter(Boolean).join(" · "));
  setText(byId("channel-note"), channel?.target === "precoder" ? DIRECTIONS_ONLY : "");
  if (!channel?.csi) {
    const reason = channel?.refusal ?? (selected?.model ? "The model of this report was deleted." : "No report yet.");
    showTrue(reason);
    showReconstructed(reason);
  } else if (channel !== drawn) drawMaps(channel);
  drawn = channel;
}
