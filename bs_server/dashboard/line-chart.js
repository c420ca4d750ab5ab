// Line charts. A series has `points` and a `kind`, its CSS class; `marks` are labelled vertical lines.

import { drawAxes, resizable } from "./axes.js";
import { svg } from "./dom.js";

const LETTER_PX = 6;

export const hasValues = (points) => points.some(([, value]) => Number.isFinite(value));

export function lineChart(container) {
  return resizable(container, (chart) => {
    const frame = drawAxes(container, chart);
    frame.picture.append(...chart.series.flatMap((series) => drawSeries(frame, series)));
    frame.picture.append(...drawMarks(frame, chart.marks));
    return [frame.picture];
  });
}

/** The stretches between points that have no value. */
function runsOf(points) {
  const runs = [[]];
  for (const point of points) {
    if (Number.isFinite(point[1])) runs.at(-1).push(point);
    else runs.push([]);
  }
  return runs.filter((run) => run.length);
}

function drawSeries({ toX, toY, bottom }, { points, kind, filled = false, dotted = false }) {
  return runsOf(points).flatMap((run) => {
    const places = run.map(([x, y]) => `${toX(x).toFixed(1)} ${toY(y).toFixed(1)}`);
    const line = `M${places.join("L")}`;
    const paths = {
      area: filled && `${line}V${bottom}H${toX(run[0][0])}Z`,
      series: line,
      dots: (dotted || run.length === 1) && places.map((place) => `M${place}h0`).join(""),
    };
    return Object.entries(paths).flatMap(([part, d]) => (d ? [svg("path", { class: `${part} ${kind}`, d })] : []));
  });
}

/** Where labels would overlap, the later one is shown. */
function drawMarks({ toX, left, right, top, bottom }, marks = []) {
  let free = right;
  return marks.toReversed().flatMap(({ x, label = "" }) => {
    const line = svg("path", { class: "mark", d: `M${toX(x)} ${top}V${bottom}` });
    const width = LETTER_PX * label.length;
    const start = toX(x) + 4 + width <= free ? toX(x) + 4 : Math.max(left, toX(x) - 4 - width);
    if (!label || start + width > free) return [line];
    free = Math.min(start, toX(x)) - 4;
    const place = start > toX(x) || start === left ? { x: start } : { x: start + width, "text-anchor": "end" };
    return [line, svg("text", { class: "mark-label", y: bottom - 6, ...place }, label)];
  });
}
