// Joins the polling to the panels, and holds what the user has chosen to look at.

import { ApiError } from "./api.js";
import { showBeams } from "./beam-panel.js";
import { showChannel } from "./channel-panel.js";
import { byId, setOptions } from "./dom.js";
import { showDrift } from "./drift-panel.js";
import { showEfficiency } from "./efficiency-panel.js";
import { showFigures } from "./figures-panel.js";
import { counted, fixed } from "./format.js";
import { showJob } from "./job-panel.js";
import { modelPanel } from "./model-panel.js";
import { SNRS_DB, forgetAnswers, observe } from "./observer.js";
import { startPolling } from "./poller.js";
import { statusPanel } from "./status-panel.js";
import { Timeline } from "./timeline.js";
import { trainForm } from "./train-form.js";
import { uePanel } from "./ue-panel.js";

const [cellChoice, snrChoice] = [byId("cell"), byId("snr")];
const timeline = new Timeline();
let wanted = { cell: new URLSearchParams(location.search).get("cell"), ue: null };
let view = null;

/** Look again at once. A round that is under way began before this, so its view is dropped. */
function refresh(choice = {}) {
  wanted = { ...wanted, ...choice };
  wake();
}

function afterChange() {
  forgetAnswers();
  refresh();
}

function showCells({ cells, cell, models }) {
  const label = ({ cell, ues, model }) =>
    `${cell} · ${counted(ues, "UE")} · ${model ? (models.get(model)?.codec ?? model) : "no model"}`;
  setOptions(cellChoice, cells.map((entry) => [entry.cell, label(entry)]));
  if (cellChoice.value !== cell.cell) cellChoice.value = cell.cell;
}

function showAtSnr() {
  for (const show of [showFigures, showEfficiency]) show(view, timeline, Number(snrChoice.value));
}

const status = statusPanel(afterChange);
const panels = [
  status.show,
  showCells,
  showAtSnr,
  showChannel,
  showBeams,
  uePanel((ue) => refresh({ ue })),
  modelPanel(afterChange),
  trainForm(afterChange),
  showJob,
  showDrift,
];

async function poll() {
  const asked = wanted;
  try {
    const latest = await observe(asked);
    if (asked !== wanted) return "again";
    view = latest;
    timeline.record(view);
    for (const show of panels) show(view);
    return "again";
  } catch (error) {
    if (asked !== wanted) return "again";
    forgetAnswers();
    if (error.needsToken) {
      status.askForToken(error);
      return "stop";
    }
    status.showOutage(error);
    if (!(error instanceof ApiError)) throw error;
    return "retry";
  }
}

setOptions(snrChoice, SNRS_DB.map((snr) => [String(snr), `${fixed(snr, 0)} dB`]));
snrChoice.value = "10";
snrChoice.addEventListener("input", showAtSnr);
cellChoice.addEventListener("input", () => {
  history.replaceState(null, "", `?${new URLSearchParams({ cell: cellChoice.value })}`);
  refresh({ cell: cellChoice.value, ue: null });
});
const wake = startPolling(poll, status.pause);
