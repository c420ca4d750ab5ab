// Numbers and names as people read them.

export const UNKNOWN = "–";

export const fixed = (value, digits = 1) =>
  Number.isFinite(value) ? Number(value.toFixed(digits)).toFixed(digits).replace("-", "−") : UNKNOWN;

export const whole = (value) => (Number.isFinite(value) ? Math.round(value).toLocaleString("en") : UNKNOWN);

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const decibels = (value) => (Number.isFinite(value) ? `${fixed(value)} dB` : UNKNOWN);

export const snrText = (snrDb) => `${String(snrDb).replace("-", "−")} dB`;

export const megabits = (value) => (Number.isFinite(value) ? `${fixed(value)} Mbit/s` : UNKNOWN);

/** The API gives null for a figure that would mean nothing. */
export const orNotApplicable = (text) => (value) => (value === null ? "n/a" : text(value));

export const sgcsText = orNotApplicable((value) => fixed(value, 3));

export const asSentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return UNKNOWN;
  if (seconds < 100) return `${fixed(seconds, seconds < 10 ? 1 : 0)} s`;
  return seconds < 6000 ? `${whole(seconds / 60)} min` : `${whole(seconds / 3600)} h`;
}

export const shapeInWords = ({ subcarriers, tx }) =>
  `${counted(subcarriers, "subcarrier")} and ${tx ? counted(tx, "antenna") : "any number of antennas"}`;

/** The field writes a compression ratio as a fraction. */
export function optionText(key, value) {
  const inverse = 1 / value;
  const isFraction = key === "ratio" && value < 1 && Math.abs(inverse - Math.round(inverse)) < 1e-6;
  return isFraction ? `1/${Math.round(inverse)}` : String(value);
}

/** A network names its models after their codecs, which need not be said twice. */
function nameAndKind(name, kind) {
  return name?.replaceAll(",", "") === kind ? [kind] : [name, kind];
}

export function modelLabel(id, models) {
  const model = models.get(id);
  return [...nameAndKind(model?.name, model?.codec), id.slice(0, 6)].filter(Boolean).join(" · ");
}

/** With what tells two models of one codec apart: the options that set its size, its target, memory and shape. */
export function fullModelLabel(id, { models, offer }) {
  const model = models.get(id);
  if (!model) return id.slice(0, 6);
  const codec = offer.codecs.get(model.codec);
  const options = model.training.options ?? {};
  const size = (codec?.searched ?? [])
    .filter((key) => options[key] != null)
    .map((key) => (key === "ratio" ? optionText(key, options[key]) : `${key} ${options[key]}`));
  const target = codec?.targets.length > 1 && model.target === "precoder" && "precoder";
  const kind = [model.codec, ...size, target, model.memory && "memory"].filter(Boolean).join(" ");
  const shape = `${model.subcarriers}×${model.tx ?? "any"}`;
  return [...nameAndKind(model.name, kind), shape, id.slice(0, 6)].filter(Boolean).join(" · ");
}

function sizeLabel({ bits, budget }) {
  if (budget) return `budget ${counted(budget, "bit")}`;
  if (!bits) return "fixed size";
  return typeof bits === "string" ? bits : counted(bits, "bit");
}

const aimLabel = (objective) => `aimed at ${objective === "throughput" ? objective : "SGCS"}`;
export const rateLabel = ({ rank = 1, cqi, objective, ...size }) =>
  [sizeLabel(size), rank !== 1 && `rank ${rank}`, cqi && `${cqi} CQI`, objective === "throughput" && aimLabel(objective)]
    .filter(Boolean)
    .join(", ");

/** What differs in a cell from how it was `before`, or "". */
export function changeLabel(before, cell, models) {
  const isNewModel = cell.model !== before.model;
  const parts = [
    isNewModel && cell.model && `${models.get(cell.model)?.codec ?? "model"} ${cell.model.slice(0, 6)}`,
    (cell.bits || cell.budget) && (isNewModel || sizeLabel(cell) !== sizeLabel(before)) && sizeLabel(cell),
    cell.rank !== before.rank && `rank ${cell.rank}`,
    cell.cqi !== before.cqi && `${cell.cqi ?? "no"} CQI`,
    aimLabel(cell.objective) !== aimLabel(before.objective) && aimLabel(cell.objective),
    cell.snr_db !== before.snr_db && `SNR ${cell.snr_db === null ? "released" : snrText(cell.snr_db)}`,
  ];
  return parts.filter(Boolean).join(", ");
}
