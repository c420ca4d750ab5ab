// The gain of each served layer's beam over angle. A UE has one colour, and each of its layers another kind of line.

import { layoutOf } from "./antenna-panel.js";
import { ANGLE_AXIS } from "./axes.js";
import { byId, html } from "./dom.js";
import { lineChart } from "./line-chart.js";
import { beamPatterns } from "./spectra.js";

const RANGE_DB = 25;
const showPatterns = lineChart(byId("beam-chart"));
let drawn = {};

const peakAngle = (points) => Math.round(points.reduce((best, point) => (point[1] > best[1] ? point : best))[0]);
const layersOf = (rank) => Array.from({ length: rank }, (_, layer) => layer + 1);

function showLegend(served) {
  const highest = Math.max(1, ...served.map(({ rank }) => rank));
  const ues = served.map(({ ue }, place) => html("li", { class: `beam-${place}`, title: ue }, ue));
  const layers = layersOf(highest).map((layer) => html("li", { class: `key layer-${layer}` }, `layer ${layer}`));
  byId("beam-legend").replaceChildren(...ues, ...(highest > 1 ? layers : []));
}

export function showBeams({ precoding, models, chosenPanel }) {
  const { precoder, ues: served = [] } = precoding ?? {};
  const layout = precoder && layoutOf(precoder.real[0].length, models.get(served[0].model), chosenPanel);
  if (precoder && precoder === drawn.precoder && layout.key === drawn.key) return;
  drawn = { precoder, key: layout?.key };
  showLegend(served);
  if (!precoder) return showPatterns(precoding?.refusal ?? "No reports to precode yet.");

  // The precoder's columns are the layers of the first UE, then those of the second, and so on.
  const patterns = beamPatterns(precoder, layout);
  const beams = served.flatMap(({ ue, rank }, place) =>
    layersOf(rank).map((layer) => ({
      name: rank > 1 ? `${ue} layer ${layer}` : ue,
      kind: `beam-${place} layer-${layer}`,
    })),
  );
  const peaks = beams.map(({ name }, beam) => `${name} at ${peakAngle(patterns[beam])} degrees`);
  // No beam can gain more than the number of columns.
  const top = 5 * Math.ceil(2 * Math.log10(layout.columns) - 0.05);
  showPatterns({
    description: `Beams: ${peaks.join(", ")}`,
    x: ANGLE_AXIS,
    y: { label: "Gain over one column (dB)", limits: [top - RANGE_DB, top] },
    series: beams.map(({ kind }, beam) => ({ kind, points: patterns[beam], filled: beams.length === served.length })),
  });
}
