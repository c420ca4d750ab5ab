// The four headline figures.

import { byId, setText } from "./dom.js";
import { UNKNOWN, asSentence, counted, duration, fixed, whole } from "./format.js";

function show(id, value, unit = "", detail = "") {
  setText(byId(id), value);
  setText(byId(`${id}-unit`), unit);
  setText(byId(`${id}-detail`), detail);
}

/** The base station decides what misleads. A sentence that another one begins with is not repeated. */
function showCautions(all) {
  const sentences = [...new Set(all)].filter((one) => !all.some((other) => other !== one && other.startsWith(one)));
  byId("cautions").hidden = !sentences.length;
  setText(byId("cautions-text"), sentences.map(asSentence).join(" "));
}

export function showFigures({ ues, summary, precoding, cell, models }, timeline, snrDb) {
  const point = precoding?.se?.find(({ snr_db }) => snr_db === snrDb);
  const noTruth = "the reports carry no truth";
  if (point) {
    const part = point.share === null ? "no share" : `${whole(100 * point.share)}%`;
    const share = `${part} of perfect CSI's ${fixed(point.perfect)}`;
    show("achieved", fixed(point.achieved), "bit/s/Hz", `${share}, at ${fixed(snrDb, 0)} dB`);
  } else if (precoding?.ues) show("achieved", "unknown", "", noTruth);
  else show("achieved", UNKNOWN);

  const ofModel = [models.get(cell.model)?.training?.cautions].flat().filter((text) => text).map(String);
  showCautions([...ofModel, ...summary.current.flatMap((ue) => ue.cautions ?? []), ...(point?.cautions ?? [])]);

  const sgcs = `SGCS ${summary.sgcs === null ? "n/a" : fixed(summary.sgcs, 3)}`;
  if (summary.age === null) show("nmse", UNKNOWN);
  else if (summary.sgcs === null && summary.nmse === null) show("nmse", "unknown", "", noTruth);
  else if (summary.nmse === null) show("nmse", "n/a", "directions only", sgcs);
  else show("nmse", fixed(summary.nmse), "dB", sgcs);

  if (summary.age === null) {
    show("payload", UNKNOWN);
    show("attached", whole(ues.length), "attached", "no reports yet");
    return;
  }
  show("payload", whole(summary.payloadBits), "bits a report", `${counted(summary.reportBytes, "byte")} on the wire`);
  const rate = timeline.reportsPerSecond;
  const pace = rate === null || summary.stale ? `last report ${duration(summary.age)} ago` : `${whole(rate)} reports/s`;
  const current = summary.current.length;
  show("attached", whole(ues.length), current < ues.length ? `attached, ${whole(current)} counted` : "attached", pace);
}
