// The frame that charts and heat maps share: scales, ticks, labels, and redrawing at a new size.

import { html, svg } from "./dom.js";
import { fixed } from "./format.js";

const MARGIN = { left: 46, right: 12, top: 8, bottom: 34, bottomWithoutLabels: 8 };

function roundStep(span, count) {
  const rough = span / Math.max(count, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
}

/** Round limits that hold `values`, at least `leastSpan` apart. */
export function limitsOf(values, leastSpan) {
  const finite = values.filter(Number.isFinite);
  const [low, high] = [Math.min(...finite), Math.max(...finite)];
  const padding = Math.max(0, leastSpan - (high - low)) / 2;
  const step = roundStep(high - low + 2 * padding, 6);
  return [Math.floor((low - padding) / step) * step, Math.ceil((high + padding) / step) * step];
}

function ticksOf({ limits: [low, high], ticks, leastStep = 0 }, count) {
  if (ticks) return ticks.map((tick) => [tick, fixed(tick, 0)]);
  const step = Math.max(leastStep, roundStep(high - low, count));
  const first = Math.ceil(low / step - 1e-9);
  const digits = Math.min(20, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, place) => {
    const tick = (first + place) * step;
    return [tick, digits > 3 || Math.abs(tick) >= 1e5 ? tick.toExponential(1) : fixed(tick, digits)];
  });
}

/** Each axis has `limits` and a `label`. An x axis without a label borrows that of the chart below it. */
export function drawAxes(container, { x, y, description, grid = true }) {
  const [left, right, top] = [MARGIN.left, container.clientWidth - MARGIN.right, MARGIN.top];
  const bottom = container.clientHeight - (x.label ? MARGIN.bottom : MARGIN.bottomWithoutLabels);
  const scale = ([low, high], start, end) => (value) =>
    start + (end - start) * Math.min(1, Math.max(0, (value - low) / (high - low)));
  const [toX, toY] = [scale(x.limits, left, right), scale(y.limits, bottom, top)];
  const picture = svg("svg", { role: "img", "aria-label": description });
  const write = (text, anchor, place) => picture.append(svg("text", { "text-anchor": anchor, ...place }, text));
  const rule = (d) => grid && picture.append(svg("path", { class: "grid", d }));

  for (const [tick, text] of ticksOf(x, (right - left) / 44)) {
    rule(`M${Math.round(toX(tick)) + 0.5} ${top}V${bottom}`);
    if (x.label) write(text, "middle", { x: toX(tick), y: bottom + 15 });
  }
  for (const [tick, text] of ticksOf(y, Math.max(3, (bottom - top) / 24))) {
    rule(`M${left} ${Math.round(toY(tick)) + 0.5}H${right}`);
    write(text, "end", { x: left - 6, y: toY(tick) + 4 });
  }
  if (x.label) write(x.label, "middle", { x: (left + right) / 2, y: bottom + 30 });
  if (y.label) write(y.label, "middle", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)` });
  return { picture, toX, toY, left, right, top, bottom };
}

/** Gives a function that shows content in `container`, or a sentence in its place. `draw` gives the elements. */
export function resizable(container, draw) {
  let shown = null;
  function redraw() {
    if (shown === null || !container.clientWidth) return;
    if (typeof shown === "string") container.replaceChildren(html("p", { class: "placeholder" }, shown));
    else container.replaceChildren(...draw(shown));
  }
  new ResizeObserver(redraw).observe(container);
  return (content) => {
    shown = content;
    redraw();
  };
}

export const ANGLE_AXIS = { label: "Angle (°)", limits: [-90, 90], ticks: [-90, -60, -30, 0, 30, 60, 90] };
