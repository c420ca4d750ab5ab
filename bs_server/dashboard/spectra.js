// Channels and beams over the horizontal angle, for a panel whose columns are half a wavelength apart.
// A wave at the angle θ reaches column c with the phase π c sin θ; a delay of d taps turns subcarrier s by -2π s d / S.
// Each row of each polarization is one linear array, and the powers of these arrays are added.

const MAX_TAPS = 64;
const POINTS_PER_TAP = 3;
const MAX_BEAM_SUBCARRIERS = 48;

const range = (length, valueAt) => Array.from({ length }, (_, index) => valueAt(index));
const toDecibels = (power) => 10 * Math.log10(power + 1e-300);

/** Degrees from -90 to 90, close enough to resolve a beam of this many columns. */
function angleGrid(columns) {
  const steps = Math.min(720, Math.max(180, 4 * columns));
  return range(steps + 1, (step) => (180 * step) / steps - 90);
}

/** Rows of weight(n) exp(j n frequency), one for each frequency. */
function phasors(frequencies, length, weight) {
  return frequencies.map((frequency) => ({
    real: Float64Array.from({ length }, (_, n) => weight(n, length) * Math.cos(frequency * n)),
    imag: Float64Array.from({ length }, (_, n) => weight(n, length) * Math.sin(frequency * n)),
  }));
}

const steering = (angles, columns, sign, weight) =>
  phasors(angles.map((angle) => sign * Math.PI * Math.sin((angle * Math.PI) / 180)), columns, weight);

/** Without a window, the sidelobes of the strongest path would hide the weak ones. */
const sineWindow = (n, length) => Math.sin((Math.PI * (n + 0.5)) / length);

/** For each of `waves`, add to `powers` the sum of |wave · array|² over the linear arrays of a vector of ports. */
function addPowers(powers, waves, { slants, columns, rows }, real, imag) {
  const firstPorts = range(slants * rows, (array) => Math.floor(array / rows) * columns * rows + (array % rows));
  waves.forEach((wave, place) => {
    for (const first of firstPorts) {
      let sumReal = 0;
      let sumImag = 0;
      for (let column = 0, port = first; column < columns; column++, port += rows) {
        sumReal += wave.real[column] * real[port] - wave.imag[column] * imag[port];
        sumImag += wave.real[column] * imag[port] + wave.imag[column] * real[port];
      }
      powers[place] += sumReal ** 2 + sumImag ** 2;
    }
  });
}

/** The weighted sum of a matrix's rows. */
function combineRows(weights, real, imag) {
  const sum = [new Float64Array(real[0].length), new Float64Array(real[0].length)];
  for (let row = 0; row < real.length; row++) {
    for (let n = 0; n < real[row].length; n++) {
      sum[0][n] += weights.real[row] * real[row][n] - weights.imag[row] * imag[row][n];
      sum[1][n] += weights.real[row] * imag[row][n] + weights.imag[row] * real[row][n];
    }
  }
  return sum;
}

/** The power of a channel [rx, subcarrier, tx] in dB as [delay][angle], summed over the UE's antennas. */
export function angleDelay({ real, imag }, layout) {
  const subcarriers = real[0].length;
  const taps = Math.min(subcarriers, MAX_TAPS);
  // The first path spreads to both sides of zero, so the axis starts a little early.
  const delays = range(taps * POINTS_PER_TAP + 1, (point) => point / POINTS_PER_TAP - Math.floor(taps / 8));
  const angles = angleGrid(layout.columns);
  const overColumns = steering(angles, layout.columns, -1, sineWindow);
  const turns = delays.map((delay) => (2 * Math.PI * delay) / subcarriers);
  const overSubcarriers = phasors(turns, subcarriers, sineWindow);
  const levels = overSubcarriers.map((weights) => {
    const powers = new Float64Array(angles.length);
    real.forEach((_, rx) => addPowers(powers, overColumns, layout, ...combineRows(weights, real[rx], imag[rx])));
    return powers.map(toDecibels);
  });
  return { angles, delays, levels, peak: Math.max(...levels.map((row) => Math.max(...row))) };
}

/** For each beam of [subcarrier, tx, layer]: points of angle and mean |h @ p|², in dB over one column. */
export function beamPatterns({ real, imag }, layout) {
  const [subcarriers, beams] = [real.length, real[0][0].length];
  const angles = angleGrid(layout.columns);
  const waves = steering(angles, layout.columns, 1, () => 1);
  const used = Math.min(subcarriers, MAX_BEAM_SUBCARRIERS);
  return range(beams, (beam) => {
    const powers = new Float64Array(angles.length);
    for (const subcarrier of range(used, (place) => Math.floor((place * subcarriers) / used))) {
      const column = (part) => part[subcarrier].map((antenna) => antenna[beam]);
      addPowers(powers, waves, layout, column(real), column(imag));
    }
    // Each beam carries 1 / beams of the power.
    return angles.map((angle, place) => [angle, toDecibels((powers[place] * beams) / used)]);
  });
}
