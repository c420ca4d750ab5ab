// Numbers and names as people read them.

export const UNKNOWN = "–";

export const fixed = (value, digits = 1) =>
  Number.isFinite(value) ? Number(value.toFixed(digits)).toFixed(digits).replace("-", "−") : UNKNOWN;

export const whole = (value) => (Number.isFinite(value) ? Math.round(value).toLocaleString("en") : UNKNOWN);

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const decibels = (value) => (Number.isFinite(value) ? `${fixed(value)} dB` : UNKNOWN);

export const asSentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return UNKNOWN;
  if (seconds < 100) return `${fixed(seconds, seconds < 10 ? 1 : 0)} s`;
  return seconds < 6000 ? `${whole(seconds / 60)} min` : `${whole(seconds / 3600)} h`;
}

export function modelLabel(id, models) {
  const model = models.get(id);
  return [model?.name, model?.codec, id.slice(0, 6)].filter(Boolean).join(" · ");
}

export function rateLabel({ bits, budget }) {
  if (budget) return `budget ${counted(budget, "bit")}`;
  if (!bits) return "fixed size";
  return bits === "float" ? "float" : counted(bits, "bit");
}

const shellWord = (word) => (/^[\w.:/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** The command that runs UEs against the base station that served this page. */
export function ueCommand(cell, needsToken, ...flags) {
  const address = new URL(".", location.href).href.replace(/\/$/, "");
  const words = ["mlcf ue --bs", shellWord(address), cell !== "default" && `--cell=${shellWord(cell)}`];
  return [needsToken && "MLCF_TOKEN=TOKEN", ...words, "--count 4 --slots 0", ...flags].filter(Boolean).join(" ");
}
