// The cell's headline figures, and the base station's cautions about them.

import { percentile } from "./cohort.js";
import { byId, setFigure, setSentences } from "./dom.js";
import { UNKNOWN, counted, duration, fixed, sgcsText, snrText, whole } from "./format.js";
import { isLive } from "./selection.js";
import { blockErrors, measuredOver } from "./throughput-chart.js";

const NO_TRUTH = "the reports carry no truth";

function showDelivered({ run }) {
  byId("delivered-figure").classList.toggle("stopped", !run || !isLive(run));
  if (!run) return setFigure("delivered", "none", "", "nobody runs slots in this cell");
  setFigure("delivered", fixed(run.mbps), "Mbit/s", measuredOver(run), blockErrors(run));
}

function showRates({ precoding, point, snrDb }) {
  if (!point) return precoding?.ues ? setFigure("achieved", "unknown", "", NO_TRUTH) : setFigure("achieved", UNKNOWN);
  const part = point.share === null ? "no share" : `${whole(100 * point.share)}%`;
  const share = `${part} of perfect CSI's ${fixed(point.perfect)}, at ${snrText(snrDb)}`;
  const rates = point.ues.map(({ achieved }) => achieved);
  const edge = rates.length > 1 ? `5th percentile of served UEs ${fixed(percentile(rates, 0.05))}` : "";
  setFigure("achieved", fixed(point.achieved), "bit/s/Hz", share, edge);
}

function showQuality({ age, hasTruth, nmse, sgcs, sgcsLayers }) {
  if (age === null) return setFigure("nmse", UNKNOWN);
  if (!hasTruth) return setFigure("nmse", "unknown", "", NO_TRUTH);
  const layers = sgcsLayers.length > 1 ? `by layer ${sgcsLayers.map(sgcsText).join(" · ")}` : "";
  const [value, unit] = nmse === null ? ["n/a", "directions only"] : [fixed(nmse), "dB"];
  setFigure("nmse", value, unit, `SGCS ${sgcsText(sgcs)}`, layers);
}

function showPayload({ age, current, payloadBits, reportBytes }) {
  if (age === null) return setFigure("payload", UNKNOWN);
  const building = current.filter((ue) => ue.base).length;
  const memory = current.some((ue) => ue.memory)
    ? `${whole(building)} of ${whole(current.length)} build on earlier ones`
    : "";
  setFigure("payload", whole(payloadBits), "bits a report", `${counted(reportBytes, "byte")} on the wire`, memory);
}

function predictionOf(ues) {
  const horizons = ues.map((ue) => ue.ahead).filter(Boolean);
  if (!horizons.length) return "";
  const [nearest, farthest] = [Math.min(...horizons), Math.max(...horizons)];
  const span = (nearest < farthest ? `${whole(nearest)} to ` : "") + counted(farthest, "slot");
  return `${whole(horizons.length)} predicting ${span} ahead`;
}

function showUes({ cell, ues, summary: { age, stale, current }, timeline }) {
  if (age === null) return setFigure("attached", whole(ues.length), "attached", "no reports yet");
  const rate = timeline.reportsPerSecond(cell.cell);
  const pace = rate === null || stale ? `last report ${duration(age)} ago` : `${whole(rate)} reports/s`;
  const unit = current.length < ues.length ? `attached, ${whole(current.length)} counted` : "attached";
  setFigure("attached", whole(ues.length), unit, pace, predictionOf(current));
}

/** The base station decides what misleads: in the model's training data, in a report, or in a precoding. */
function showCautions({ cell, models, summary, point }) {
  const sources = [models.get(cell.model)?.training, ...summary.current, point];
  setSentences(
    byId("cautions-text"),
    sources.flatMap((source) => source?.cautions ?? []),
  );
  byId("cautions").hidden = !byId("cautions-text").hasChildNodes();
}

export function showFigures(view) {
  showDelivered(view);
  showRates(view);
  showQuality(view.summary);
  showPayload(view.summary);
  showUes(view);
  showCautions(view);
}
