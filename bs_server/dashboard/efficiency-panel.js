// Achieved against perfect Shannon rate, over time and over SNR, with NMSE below the time chart.

import { limitsOf } from "./axes.js";
import { STALE_S } from "./cohort.js";
import { byId, setText } from "./dom.js";
import { counted, duration, fixed, whole } from "./format.js";
import { lineChart } from "./line-chart.js";
import { SNRS_DB } from "./observer.js";
import { KEPT_S } from "./timeline.js";

const LEAST_SHOWN_S = 30;
const showOverTime = lineChart(byId("time-chart"));
const showNmse = lineChart(byId("nmse-chart"));
const showOverSnr = lineChart(byId("snr-chart"));

const hasValues = (points) => points.some(([, value]) => Number.isFinite(value));

function whyUnscored(precoding) {
  if (!precoding) return "No reports to precode yet.";
  return precoding.refusal ?? "Achieved Shannon rate is unknown: the reports carry no truth to score it on.";
}

function efficiencyChart(pointsOf, style) {
  const series = [
    { kind: "achieved", points: pointsOf("achieved"), filled: true, ...style },
    { kind: "perfect dashed", points: pointsOf("perfect") },
  ];
  const values = series.flatMap(({ points }) => points.map(([, value]) => value));
  return { series, y: { label: "Sum (bit/s/Hz)", limits: [0, limitsOf([0, ...values], 1)[1]] } };
}

function coverage({ precoding, ues, snrDb }) {
  if (!precoding?.se) return "";
  const { candidates, scheduled } = precoding;
  const served = precoding.ues.map(({ ue }) => ue);
  const oldest = Math.max(...candidates.filter(({ ue }) => served.includes(ue)).map((ue) => ue.age_s));
  const sample = candidates.length < ues.length ? `${whole(candidates.length)} of the ` : "";
  const pool = `${sample}${counted(ues.length, "UE")}`;
  const layers = counted(precoding.ues.reduce((sum, { rank }) => sum + rank, 0), "layer");
  const who = scheduled ? `${counted(served.length, "UE")} (${layers}) scheduled from ${pool}` : `${pool} (${layers})`;
  const age = oldest > STALE_S ? ` Reports are up to ${duration(oldest)} old.` : "";
  const scoring = `at ${fixed(snrDb, 0)} dB SNR, scored on the truth that came with each report`;
  const ageing = candidates.some(({ ahead }) => ahead)
    ? "An error of prediction counts against it, but a report's ageing does not."
    : "A report's ageing does not count against it.";
  return `Sum over ${who} ${scoring}. ${ageing}${age}`;
}

export function showEfficiency(view) {
  const { precoding, timeline, snrDb } = view;
  const watched = timeline.now - (timeline.samples[0]?.time ?? timeline.now);
  const limits = [-Math.min(KEPT_S, Math.max(LEAST_SHOWN_S, watched)), 0];
  const marks = timeline.marks
    .map(({ time, label }) => ({ x: time - timeline.now, label }))
    .filter(({ x }) => x >= limits[0]);
  const timeAxis = { label: "Time (s)", limits };

  const nmse = timeline.points((sample) => sample.nmse);
  byId("nmse-chart").hidden = !hasValues(nmse);
  if (hasValues(nmse)) {
    showNmse({
      description: "NMSE over time",
      x: timeAxis,
      y: { label: "NMSE (dB)", limits: limitsOf(nmse.map(([, value]) => value), 2) },
      series: [{ kind: "error", points: nmse }],
      marks: marks.map(({ x }) => ({ x })),
    });
  }

  const overTime = (figure) => timeline.points(({ se }) => se?.[SNRS_DB.indexOf(snrDb)][figure]);
  if (hasValues(overTime("achieved"))) {
    const description = `Achieved and perfect Shannon rate over time, at ${snrDb} dB SNR`;
    showOverTime({ description, x: hasValues(nmse) ? { limits } : timeAxis, marks, ...efficiencyChart(overTime) });
  } else showOverTime(precoding?.se ? "No new reports in the time shown." : whyUnscored(precoding));

  if (precoding?.se) {
    const figures = precoding.se.map((at) => `${fixed(at.achieved)} of ${fixed(at.perfect)} at ${at.snr_db} dB`);
    showOverSnr({
      description: `Achieved of perfect Shannon rate: ${figures.join(", ")}`,
      x: { label: "SNR (dB)", limits: [SNRS_DB[0], SNRS_DB.at(-1)] },
      ...efficiencyChart((figure) => precoding.se.map((at) => [at.snr_db, at[figure]]), { dotted: true }),
    });
  } else showOverSnr(whyUnscored(precoding));
  setText(byId("coverage"), coverage(view));
}
