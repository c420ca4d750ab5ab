// Which UEs the figures cover, and their means.

export const STALE_S = 5;
/** A UE that has left stays attached with its last report, and must not weigh on the figures of the others. */
const LEFT_BEHIND_S = 30;
const MAX_CANDIDATES = 32;
const MAX_VALUES = 2 ** 19;

const hasTruth = (ue) => ue.rho !== undefined;

const mean = (values) => (values.length ? values.reduce((sum, value) => sum + value) / values.length : null);

export function summarize(ues) {
  const reported = ues.filter((ue) => ue.slot !== null);
  const age = reported.length ? Math.min(...reported.map((ue) => ue.age_s)) : null;
  const current = reported.filter((ue) => ue.age_s <= age + LEFT_BEHIND_S);
  const meanOf = (key, map = (value) => value) => mean(current.map((ue) => ue[key]).filter(Number.isFinite).map(map));
  const errorRatio = meanOf("nmse_db", (nmse) => 10 ** (nmse / 10));
  return {
    current,
    age,
    stale: age > STALE_S,
    nmse: errorRatio === null ? null : 10 * Math.log10(errorRatio),
    sgcs: meanOf("sgcs"),
    payloadBits: meanOf("payload_bits"),
    reportBytes: meanOf("report_bytes"),
  };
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
  // The size of the scheduler's own groups: beyond it zero-forcing loses its array gain.
  return { candidates, scheduled: count > Math.min(8, Math.ceil(tx / 2)) };
}
