// The four headline figures.

import { byId, setText } from "./dom.js";
import { UNKNOWN, counted, duration, fixed, whole } from "./format.js";

function show(id, value, unit = "", detail = "") {
  setText(byId(id), value);
  setText(byId(`${id}-unit`), unit);
  setText(byId(`${id}-detail`), detail);
}

export function showFigures({ ues, summary, precoding }, timeline, snrDb) {
  const point = precoding?.se?.find(({ snr_db }) => snr_db === snrDb);
  const noTruth = "the reports carry no truth";
  if (point) {
    const share = `${whole((100 * point.achieved) / point.perfect)}% of perfect CSI's ${fixed(point.perfect)}`;
    show("achieved", fixed(point.achieved), "bit/s/Hz", `${share}, at ${fixed(snrDb, 0)} dB`);
  } else if (precoding?.ues) show("achieved", "unknown", "", noTruth);
  else show("achieved", UNKNOWN);

  const sgcs = `SGCS ${fixed(summary.sgcs, 3)}`;
  if (summary.age === null) show("nmse", UNKNOWN);
  else if (summary.sgcs === null) show("nmse", "unknown", "", noTruth);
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
