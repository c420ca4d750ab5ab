// Achieved against perfect Shannon rate, over time and over SNR, with NMSE below the time chart.

import { limitsOf } from "./axes.js";
import { STALE_S } from "./cohort.js";
import { byId, setText } from "./dom.js";
import { counted, duration, fixed, snrText, whole } from "./format.js";
import { hasValues, lineChart } from "./line-chart.js";
import { USUAL_SNR_DB } from "./observer.js";

const showOverTime = lineChart(byId("time-chart"));
const showNmse = lineChart(byId("nmse-chart"));
const showOverSnr = lineChart(byId("snr-chart"));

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

function coverage({ precoding, ues, snrDb, network }) {
  if (!precoding?.se) return "";
  const { candidates, scheduled } = precoding;
  const served = precoding.ues.map(({ ue }) => ue);
  const oldest = Math.max(...candidates.filter(({ ue }) => served.includes(ue)).map((ue) => ue.age_s));
  const sample = candidates.length < ues.length ? `${whole(candidates.length)} of the ` : "";
  const pool = `${sample}${counted(ues.length, "UE")}`;
  const layers = counted(precoding.ues.reduce((sum, { rank }) => sum + rank, 0), "layer");
  const who = scheduled ? `${counted(served.length, "UE")} (${layers}) scheduled from ${pool}` : `${pool} (${layers})`;
  const age = oldest > STALE_S ? ` Reports are up to ${duration(oldest)} old.` : "";
  const scoring = `at ${snrText(snrDb)} SNR, scored on the truth that came with each report`;
  const ageing = candidates.some(({ ahead }) => ahead)
    ? "An error of prediction counts against it, but a report's ageing does not."
    : "A report's ageing does not count against it.";
  const alone = network ? " Nor do path loss and other cells." : "";
  return `Sum over ${who} ${scoring}. ${ageing}${alone}${age}`;
}

export function showEfficiency(view) {
  const { precoding, timeline, snrDb, chosenSnrDb } = view;
  const { cell } = view.cell;
  const [timeAxis, marks] = [timeline.axis, timeline.marks([cell])];
  const { limits } = timeAxis;

  const nmse = timeline.scores(cell, (sample) => sample.nmse);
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

  // A view that follows the link shows each moment at the SNR of that moment.
  const snrOf = ({ linkSnrDb }) => chosenSnrDb ?? linkSnrDb ?? USUAL_SNR_DB;
  const pointOf = (sample) => sample.se?.find(({ snr_db }) => snr_db === snrOf(sample));
  const overTime = (figure) => timeline.scores(cell, (sample) => pointOf(sample)?.[figure]);
  if (hasValues(overTime("achieved"))) {
    const description = `Achieved and perfect Shannon rate over time, at ${snrDb} dB SNR`;
    showOverTime({ description, x: hasValues(nmse) ? { limits } : timeAxis, marks, ...efficiencyChart(overTime) });
  } else showOverTime(precoding?.se ? "No new reports in the time shown." : whyUnscored(precoding));

  if (precoding?.se) {
    const figures = precoding.se.map((at) => `${fixed(at.achieved)} of ${fixed(at.perfect)} at ${at.snr_db} dB`);
    showOverSnr({
      description: `Achieved of perfect Shannon rate: ${figures.join(", ")}`,
      x: { label: "SNR (dB)", limits: [precoding.se[0].snr_db, precoding.se.at(-1).snr_db] },
      ...efficiencyChart((figure) => precoding.se.map((at) => [at.snr_db, at[figure]]), { dotted: true }),
    });
  } else showOverSnr(whyUnscored(precoding));
  setText(byId("coverage"), coverage(view));
}
