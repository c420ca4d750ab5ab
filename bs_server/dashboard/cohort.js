// Which UEs the figures cover, and their means.

export const STALE_S = 5;
/** A UE that has left stays attached with its last report, and must not weigh on the figures of the others. */
export const LEFT_BEHIND_S = 30;
const MAX_CANDIDATES = 32;
const MAX_GROUP = 8;
const MAX_VALUES = 2 ** 19;

const hasTruth = (ue) => ue.rho !== undefined;

const mean = (values) => (values.length ? values.reduce((sum, value) => sum + value) / values.length : null);

export function summarize(ues) {
  const reported = ues.filter((ue) => ue.slot !== null);
  const age = reported.length ? Math.min(...reported.map((ue) => ue.age_s)) : null;
  const current = reported.filter((ue) => ue.age_s <= age + LEFT_BEHIND_S);
  const meanOf = (valueOf) => mean(current.map(valueOf).filter(Number.isFinite));
  const errorRatio = meanOf((ue) => 10 ** ((ue.nmse_db ?? NaN) / 10));
  const layersOf = (ue) => ue.sgcs_layers ?? [ue.sgcs];
  const layers = Math.max(0, ...current.map((ue) => layersOf(ue).length));
  return {
    current,
    age,
    stale: age > STALE_S,
    hasTruth: current.some(hasTruth),
    nmse: errorRatio === null ? null : 10 * Math.log10(errorRatio),
    sgcs: meanOf((ue) => ue.sgcs),
    sgcsLayers: Array.from({ length: layers }, (_, layer) => meanOf((ue) => layersOf(ue)[layer])),
    payloadBits: meanOf((ue) => ue.payload_bits),
    reportBytes: meanOf((ue) => ue.report_bytes),
  };
}

/** The value that `share` of `values` lie below, interpolated between neighbours as a scenario's result is. */
export function percentile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const place = share * (sorted.length - 1);
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below + (above - below) * (place % 1);
}

/** A bounded, evenly spaced choice of UEs that can be precoded together, and whether they need the scheduler. */
export function chooseCandidates(current, models) {
  const decodable = current.filter((ue) => models.has(ue.model));
  const scorable = decodable.some(hasTruth) ? decodable.filter(hasTruth) : decodable;
  const byShape = new Map();
  for (const ue of scorable) {
    const shape = String(ue.shape.slice(1));
    (byShape.get(shape) ?? byShape.set(shape, []).get(shape)).push(ue);
  }
  const [alike = []] = [...byShape.values()].sort((a, b) => b.length - a.length);
  if (!alike.length) return { candidates: [], scheduled: false };
  const [, subcarriers, tx] = alike[0].shape;
  const values = Math.max(...alike.map((ue) => ue.shape[0])) * subcarriers * tx;
  const count = Math.min(alike.length, MAX_CANDIDATES, Math.floor(MAX_VALUES / values));
  const candidates = Array.from({ length: count }, (_, place) => alike[Math.floor((place * alike.length) / count)]);
  // Where the rank is `auto`, the BS starts with one layer and adds only what fits.
  const layers = candidates.reduce((sum, { rank }) => sum + (Number(rank) || 1), 0);
  // The BS schedules only when asked. Beyond half the antennas zero-forcing loses its array gain.
  return { candidates, scheduled: count > 1 && (count > MAX_GROUP || layers > Math.ceil(tx / 2)) };
}
