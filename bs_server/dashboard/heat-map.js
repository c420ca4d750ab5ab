// Heat maps of power over angle and delay.

import { ANGLE_AXIS, drawAxes, resizable } from "./axes.js";
import { colourAt } from "./colours.js";
import { html } from "./dom.js";

export const RANGE_DB = 40;
const COLOURS = Array.from({ length: 256 }, (_, level) => Uint8ClampedArray.of(...colourAt(level / 255), 255));

/** One pixel for each of `levels` [row][column] in dB, with the first row at the bottom. */
function paint(canvas, levels, peak) {
  const image = new ImageData(levels[0].length, levels.length);
  levels.toReversed().forEach((row, y) =>
    row.forEach((level, x) => {
      const share = Math.max(0, 1 + (level - peak) / RANGE_DB);
      image.data.set(COLOURS[Math.round(255 * share)], 4 * (y * image.width + x));
    }),
  );
  [canvas.width, canvas.height] = [image.width, image.height];
  canvas.getContext("2d").putImageData(image, 0, 0);
}

export const paintScale = (canvas) => paint(canvas, COLOURS.map((_, level) => [RANGE_DB * (level / 255 - 1)]), 0);

/** `peak` is the level of the brightest colour. */
export function heatMap(container) {
  const canvas = html("canvas", { "aria-hidden": true });
  return resizable(container, ({ delays, levels, peak, description }) => {
    const y = { label: "Delay (taps)", limits: [delays[0], delays.at(-1)], leastStep: 1 };
    const { picture, left, right, top, bottom } = drawAxes(container, { x: ANGLE_AXIS, y, description, grid: false });
    paint(canvas, levels, peak);
    const box = { left, top, width: right - left, height: bottom - top };
    for (const [side, pixels] of Object.entries(box)) canvas.style[side] = `${pixels}px`;
    return [canvas, picture];
  });
}
