// The network that the cell belongs to: its figures, its map, and its delivered throughput over time.

import { percentile } from "./cohort.js";
import { byId, setFigure, setText } from "./dom.js";
import { counted, fixed } from "./format.js";
import { describeCell, describeUe, networkMap } from "./network-map.js";
import { isLive } from "./selection.js";
import { blockErrors, measuredOver, throughputChart } from "./throughput-chart.js";
import { networkTotal } from "./throughput-meter.js";

function showFigures(network, total) {
  const rates = network.flatMap(({ ues }) => ues.map(({ mbps }) => mbps)).filter(Number.isFinite);
  const [edge, median] = [0.05, 0.5].map((share) => (rates.length ? percentile(rates, share) : null));
  const mean = total.mbps === null ? null : total.mbps / network.length;
  setFigure("network-total", fixed(total.mbps), "Mbit/s", measuredOver(total));
  setFigure("network-mean", fixed(mean), "Mbit/s", blockErrors(total));
  setFigure("network-median", fixed(median), "Mbit/s", `5th percentile ${fixed(edge)}`);
}

export function networkPanel(onChoice) {
  const panel = byId("network-panel");
  const showMap = networkMap(onChoice);
  const showChart = throughputChart(byId("network-chart"), "network");

  return (view) => {
    const { network, run, selected, timeline } = view;
    panel.hidden = byId("cell-title").hidden = !network;
    if (!network) return;
    const total = networkTotal(network);
    panel.classList.toggle("stopped", !isLive(total));
    const ues = network.flatMap((member) => member.ues).length;
    setText(byId("network-size"), `${run.run} · ${counted(network.length, "cell")} · ${counted(ues, "UE")}`);
    showFigures(network, total);
    showMap(view);
    showChart(timeline.throughput(run.run), timeline, network.map(({ cell }) => cell));
    const ue = run.ues.find((each) => each.ue === selected?.ue);
    setText(byId("map-choice"), [describeCell(run), ue && describeUe(ue)].filter(Boolean).join(" · "));
    setText(byId("cell-title"), `Cell ${run.cell}`);
  };
}
