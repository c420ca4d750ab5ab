// Joins the polling to the panels, and holds what the user has chosen to look at.

import { antennaPanel } from "./antenna-panel.js";
import { ApiError } from "./api.js";
import { showBeams } from "./beam-panel.js";
import { showChannel } from "./channel-panel.js";
import { detachForm } from "./detach-form.js";
import { byId, setOptions } from "./dom.js";
import { showDrift } from "./drift-panel.js";
import { showEfficiency } from "./efficiency-panel.js";
import { showFigures } from "./figures-panel.js";
import { counted, snrText } from "./format.js";
import { jobPanel } from "./job-panel.js";
import { modelPanel } from "./model-panel.js";
import { networkPanel } from "./network-panel.js";
import { SNRS_DB, USUAL_SNR_DB, forgetAnswers, observe } from "./observer.js";
import { startPolling } from "./poller.js";
import { snrForm } from "./snr-form.js";
import { statusPanel } from "./status-panel.js";
import { throughputPanel } from "./throughput-panel.js";
import { Timeline } from "./timeline.js";
import { trainForm } from "./train-form.js";
import { uePanel } from "./ue-panel.js";

const [cellChoice, snrChoice] = [byId("cell"), byId("snr")];
const timeline = new Timeline();
const address = new URLSearchParams(location.search);
let wanted = { cell: address.get("cell"), run: null, ue: null, snrDb: null };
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

/** The cell and its panel are kept in the address, so that a reload or a link shows the same. */
function remember(choices) {
  for (const [key, value] of Object.entries(choices)) {
    if (value) address.set(key, value);
    else address.delete(key);
  }
  history.replaceState(null, "", `?${address}`);
}

/** A network's cells have one panel, and its run stays the one that is shown. */
function goTo(cell, ue = null) {
  const staysInNetwork = view.network?.some((run) => run.cell === cell);
  remember(staysInNetwork ? { cell } : { cell, panel: null });
  refresh({ cell, ue, run: staysInNetwork ? wanted.run : null });
}

/** Once the viewer works on a cell that the page has picked, the page must not move on to another. */
function stay() {
  if (view.cells.some(({ cell }) => cell === wanted.cell)) return;
  remember({ cell: view.cell.cell });
  refresh({ cell: view.cell.cell });
}

function showSnrChoices({ linkSnrDb }) {
  const usual = linkSnrDb === null ? `the usual ${snrText(USUAL_SNR_DB)}` : `the link's ${snrText(linkSnrDb)}`;
  setOptions(snrChoice, [["", usual], ...SNRS_DB.map((snr) => [String(snr), snrText(snr)])]);
}

function draw() {
  const point = view.precoding?.se?.find(({ snr_db }) => snr_db === view.snrDb);
  const shown = { ...view, timeline, chosenSnrDb: wanted.snrDb, point, chosenPanel: address.get("panel") };
  for (const show of panels) show(shown);
}

const status = statusPanel(afterChange);
const panels = [
  showCells,
  networkPanel(goTo),
  showFigures,
  throughputPanel((run) => refresh({ run })),
  showSnrChoices,
  showEfficiency,
  antennaPanel((panel) => {
    remember({ panel });
    draw();
  }),
  showChannel,
  showBeams,
  uePanel((ue) => refresh({ ue })),
  detachForm(afterChange),
  modelPanel(afterChange),
  snrForm(afterChange),
  trainForm(afterChange),
  jobPanel(afterChange),
  showDrift,
];

async function poll() {
  const asked = wanted;
  try {
    const latest = await observe(asked);
    if (asked !== wanted) return "again";
    view = latest;
    timeline.record(view);
    status.show(view, wanted.cell);
    draw();
    return "again";
  } catch (error) {
    if (asked !== wanted) return "again";
    forgetAnswers({ afterOutage: true });
    if (error.needsToken) {
      status.askForToken(error);
      return "stop";
    }
    status.showOutage(error);
    if (!(error instanceof ApiError)) throw error;
    return "retry";
  }
}

snrChoice.addEventListener("input", () => refresh({ snrDb: snrChoice.value ? Number(snrChoice.value) : null }));
cellChoice.addEventListener("input", () => goTo(cellChoice.value));
for (const type of ["input", "submit"]) byId("board").addEventListener(type, stay);
const wake = startPolling(poll, status.pause);
