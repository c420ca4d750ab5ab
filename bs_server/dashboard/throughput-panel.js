// What the cell's slots deliver over time, and the choice among its runs.

import { byId, setOptions, setText } from "./dom.js";
import { byName } from "./observer.js";
import { isLive } from "./selection.js";
import { throughputChart } from "./throughput-chart.js";

const NO_SLOTS =
  "Nobody runs slots in this cell, so nothing is delivered. The demo, mlcf network --watch and your own simulator " +
  "run them, and so does mlcf ue if its reports have a CQI.";
const ACKNOWLEDGED = "Acknowledged bits over emulated time, with the scheduler, link adaptation and HARQ.";

export function throughputPanel(onRun) {
  const [choice, chart] = [byId("run"), byId("throughput-chart")];
  const showChart = throughputChart(chart, "cell");
  choice.addEventListener("input", () => onRun(choice.value));

  return ({ cell, runs, run, timeline }) => {
    chart.hidden = !run;
    byId("run-field").hidden = runs.length < 2;
    byId("throughput-panel").classList.toggle("stopped", Boolean(run) && !isLive(run));
    if (!run) return setText(byId("throughput-note"), NO_SLOTS);
    const label = (each) => each.run + (isLive(each) ? "" : " (stopped)");
    setOptions(choice, runs.toSorted((a, b) => byName(a.run, b.run)).map((each) => [each.run, label(each)]));
    if (choice.value !== run.run) choice.value = run.run;
    showChart(timeline.throughput(run.run, cell.cell), timeline, [cell.cell]);
    const several = ` This is one of ${runs.length} runs. Each is served as if it had the cell to itself.`;
    setText(byId("throughput-note"), ACKNOWLEDGED + (runs.length > 1 ? several : ""));
  };
}
