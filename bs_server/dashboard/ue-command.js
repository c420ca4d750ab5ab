// The command that runs UEs against the base station that served this page, with channels that fit the cell's model.

import { layoutOf, panelSettings } from "./antenna-panel.js";
import { token } from "./api.js";

const shellWord = (word) => (/^[\w.:/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** The channel that the model was trained on if a training on record says so, and in any case its panel and shape. */
function channelFlags({ cell, models, trainings, offer }) {
  const model = models.get(cell.model);
  if (!model) return [];
  const [rx = 1, , tx = model.tx] = model.training.shape ?? [];
  const { preset, profile } = trainings.find((job) => job.model === model.id)?.request?.cdl ?? {};
  const layout = layoutOf(tx, model);
  const panel = layout?.origin === "channels" && panelSettings(layout);
  const shape = { antennas: tx, subcarriers: model.subcarriers, rx: Math.max(rx, Number(cell.rank) || 1) };
  return Object.entries({ preset, profile, ...panel, ...shape })
    .filter(([key, value]) => value && (preset || value !== offer.channel[key].default))
    .map(([key, value]) => `--${key.replace("_", "-")} ${shellWord(String(value))}`);
}

export function ueCommand(view, ...flags) {
  const { cell } = view.cell;
  const address = new URL(".", location.href).href.replace(/\/$/, "");
  const words = ["mlcf ue --bs", shellWord(address), cell !== "default" && `--cell=${shellWord(cell)}`];
  const load = ["--count 4 --slots 0", ...channelFlags(view), ...flags];
  return [token.get() && "MLCF_TOKEN=TOKEN", ...words, ...load].filter(Boolean).join(" ");
}
