// Delivered throughput over time, and the words for it that a cell and a network share.

import { limitsOf } from "./axes.js";
import { counted, duration, whole } from "./format.js";
import { hasValues, lineChart } from "./line-chart.js";
import { isLive } from "./selection.js";

/** Gives a function that draws the `points` of `subject`, with the changes in the cells that are `named`. */
export function throughputChart(container, subject) {
  const show = lineChart(container);
  return (points, timeline, named) => {
    if (!hasValues(points)) return show("Waiting for the next slots.");
    const [, top] = limitsOf([0, 1, ...points.map(([, mbps]) => mbps)], 1);
    show({
      description: `Delivered throughput of the ${subject} over time`,
      x: timeline.axis,
      y: { label: "Mbit/s", limits: [0, top] },
      series: [{ kind: "delivered", points, filled: true }],
      marks: timeline.marks(named),
    });
  };
}

export const blockErrors = ({ blocks, errors }) => (blocks ? `${whole((100 * errors) / blocks)}% block errors` : "");

export function measuredOver(run) {
  if (!isLive(run)) return `no slot for ${duration(run.age_s)}`;
  return run.mbps === null ? "measuring" : `in the last ${counted(run.slots, "slot")}`;
}
