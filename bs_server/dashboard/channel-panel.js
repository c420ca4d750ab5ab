// The selected UE's true and reconstructed channel, on one colour scale.

import { layoutOf } from "./antenna-panel.js";
import { STALE_S } from "./cohort.js";
import { byId, setText } from "./dom.js";
import { counted, duration, fixed, whole } from "./format.js";
import { RANGE_DB, heatMap, paintScale } from "./heat-map.js";
import { angleDelay } from "./spectra.js";

const DIRECTIONS_ONLY =
  "This model conveys directions only: compare the angles. Its gains and delays mean nothing, so each map " +
  "is scaled to its own peak, and NMSE is not applicable.";

const LEAST_REACH_TAPS = 8;
const VISIBLE_DB = 30;

const showTrue = heatMap(byId("true-map"));
const showReconstructed = heatMap(byId("reconstructed-map"));
let drawn = null;
let drawnLayout = null;
let reach = 0;

paintScale(byId("colour-scale"));
setText(byId("scale-top"), "0 dB");
setText(byId("scale-bottom"), `${fixed(-RANGE_DB, 0)} dB`);

function describe(title, { angles, delays, levels, peak }) {
  const row = levels.findIndex((powers) => powers.includes(peak));
  const angle = Math.round(angles[levels[row].indexOf(peak)]);
  return `${title}: strongest at ${angle} degrees and ${counted(Math.round(delays[row]), "tap")}`;
}

/** How far the delay axis must go to hold every visible path, with a quarter as much before zero. */
function reachOf({ delays, levels, peak }) {
  const visible = delays.filter((_, row) => Math.max(...levels[row]) > peak - VISIBLE_DB);
  return 4 * Math.ceil(Math.max(LEAST_REACH_TAPS, visible.at(-1), -4 * visible[0]) / 4);
}

function cropped(map) {
  const within = (_, row) => map.delays[row] >= -reach / 4 && map.delays[row] <= reach;
  return { ...map, delays: map.delays.filter(within), levels: map.levels.filter(within) };
}

function drawMaps({ ue, csi, truth, target }, layout) {
  const [reconstructed, actual] = [angleDelay(csi, layout), truth && angleDelay(truth, layout)];
  // For one UE the axis only grows, or it would jump with the fading.
  reach = Math.max(ue === drawn?.ue ? reach : 0, reachOf(actual ?? reconstructed));
  const shared = actual && target === "channel" ? { peak: Math.max(actual.peak, reconstructed.peak) } : {};
  showReconstructed({ ...cropped(reconstructed), ...shared, description: describe("Reconstructed", reconstructed) });
  if (actual) showTrue({ ...cropped(actual), ...shared, description: describe("True", actual) });
  else showTrue("This report carries no truth.");
}

export function showChannel({ selected, channel, models, chosenPanel }) {
  const stale = selected?.age_s > STALE_S;
  const caption = [
    selected?.ue,
    channel?.csi && `slot ${whole(channel.slot)}`,
    stale && `${duration(selected.age_s)} old`,
  ];
  byId("channel-panel").classList.toggle("stale", stale);
  setText(byId("channel-ue"), caption.filter(Boolean).join(" · "));
  setText(byId("channel-note"), channel?.target === "precoder" ? DIRECTIONS_ONLY : "");
  const layout = channel?.csi && layoutOf(channel.shape[2], models.get(channel.model), chosenPanel);
  if (!layout) {
    const reason = channel?.refusal ?? (selected?.model ? "The model of this report was deleted." : "No report yet.");
    showTrue(reason);
    showReconstructed(reason);
  } else if (channel !== drawn || layout.key !== drawnLayout) drawMaps(channel, layout);
  [drawn, drawnLayout] = [channel, layout?.key];
}
