// The colour scale of heat maps and of the network's map.

// Lightness rises steadily, so the scale also reads in grey and to the colour-blind.
const STOPS = [[8, 12, 24], [38, 28, 96], [116, 40, 128], [196, 64, 108], [248, 132, 84], [253, 240, 170]];

/** Red, green and blue at a `share` of the scale, from 0 to 1. */
export function colourAt(share) {
  const place = Math.min(1, Math.max(0, share)) * (STOPS.length - 1);
  const lower = Math.min(Math.floor(place), STOPS.length - 2);
  return STOPS[lower].map((value, part) => Math.round(value + (STOPS[lower + 1][part] - value) * (place - lower)));
}
