// The gain of each served UE's beam over angle.

import { ANGLE_AXIS } from "./axes.js";
import { byId, html } from "./dom.js";
import { lineChart } from "./line-chart.js";
import { beamPatterns } from "./spectra.js";

const RANGE_DB = 25;
const showPatterns = lineChart(byId("beam-chart"));
let drawn;

const peakAngle = (points) => Math.round(points.reduce((best, point) => (point[1] > best[1] ? point : best))[0]);

export function showBeams({ precoding }) {
  const precoder = precoding?.precoder;
  if (precoder && precoder === drawn) return;
  drawn = precoder;
  const names = precoding?.ues?.map(({ ue }) => ue) ?? [];
  const legend = names.map((name, beam) => html("li", { class: `beam-${beam}`, title: name }, name));
  byId("beam-legend").replaceChildren(...legend);
  if (!precoder) return showPatterns(precoding?.refusal ?? "No reports to precode yet.");

  const patterns = beamPatterns(precoder);
  const peaks = patterns.map(peakAngle);
  // No beam can gain more than the number of antennas.
  const top = 5 * Math.ceil(2 * Math.log10(precoder.real[0].length) - 0.05);
  showPatterns({
    description: `Beams: ${names.map((name, beam) => `${name} at ${peaks[beam]} degrees`).join(", ")}`,
    x: ANGLE_AXIS,
    y: { label: "Array gain (dB)", limits: [top - RANGE_DB, top] },
    series: patterns.map((points, beam) => ({ kind: `beam-${beam}`, points, filled: true })),
  });
}
