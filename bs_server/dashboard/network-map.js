// The map of a network's cells and UEs, coloured by what they are delivered.

import { limitsOf } from "./axes.js";
import { percentile } from "./cohort.js";
import { colourAt } from "./colours.js";
import { byId, setAttributes, setText, svg } from "./dom.js";
import { counted, fixed, megabits, whole } from "./format.js";
import { SIDE, layOut } from "./map-layout.js";

/** The darkest colours would vanish on the map. */
const DARKEST = 0.3;
const ueColour = (share) => `rgb(${colourAt(DARKEST + (1 - DARKEST) * share)})`;
const pointsOf = (points) => points.map((point) => point.map((value) => value.toFixed(1))).join(" ");

export const describeCell = ({ cell, mbps, ues }) => `${cell}: ${megabits(mbps)}, ${counted(ues.length, "UE")}`;
export const describeUe = ({ ue, mbps, mcs }) => `UE ${ue}: ${megabits(mbps)}, MCS ${whole(mcs)}`;

/**
 * Gives a function that keeps one `tag` in `group` for each of its shapes, by `key`. An element that was made anew
 * each round would lose its tooltip, and a click that has begun on it.
 */
function layer(group, tag) {
  let nodes = new Map();
  return (shapes) => {
    const before = nodes;
    nodes = new Map(shapes.map(({ key }) => [key, before.get(key) ?? group.appendChild(svg(tag))]));
    for (const [key, node] of before) if (!nodes.has(key)) node.remove();
    for (const { key, title, text, ...attributes } of shapes) {
      const node = setAttributes(nodes.get(key), attributes);
      if (title) setText(node.firstChild ?? node.appendChild(svg("title")), title);
      else setText(node, text ?? "");
    }
  };
}

function cellShapes(cells) {
  const best = Math.max(...cells.map(({ run }) => run.mbps)) || 1;
  return cells.map(({ run, outline }) => ({
    key: run.cell,
    title: describeCell(run),
    "data-cell": run.cell,
    points: pointsOf(outline),
    "fill-opacity": (0.08 + (0.38 * run.mbps) / best).toFixed(2),
  }));
}

function ueShapes(cells, topMbps, radius) {
  return cells.flatMap(({ run, ues }) =>
    ues.map((ue) => ({
      key: `${run.cell}/${ue.ue}`,
      title: `${describeUe(ue)}, in ${run.cell}`,
      "data-cell": run.cell,
      "data-ue": ue.ue,
      cx: ue.at[0].toFixed(1),
      cy: ue.at[1].toFixed(1),
      r: radius,
      fill: ue.mbps === null ? "transparent" : ueColour(ue.mbps / topMbps),
    })),
  );
}

/** The chosen cell's outline, a line to each of its UEs, which may lie far away, and a ring round the chosen UE. */
function choiceShapes({ outline, site, ues }, selected, radius) {
  const [at, ring] = [ues.find(({ ue }) => ue === selected?.ue)?.at, radius + 3];
  return [
    { key: "cell", d: `M${pointsOf(outline)}Z` },
    { key: "links", class: "links", d: site ? ues.map((ue) => `M${pointsOf([site, ue.at])}`).join("") : "" },
    { key: "ue", d: at ? `M${at[0]} ${at[1] - ring}a${ring} ${ring} 0 1 0 0.01 0` : "" },
  ];
}

/** `onChoice` gets the cell that was clicked, and the UE or null. */
export function networkMap(onChoice) {
  const map = setAttributes(byId("map"), { viewBox: `0 0 ${SIDE} ${SIDE}` });
  const [showCells, showChoice, showUes, showLabels] = [
    ["cells", "polygon"],
    ["choice", "path"],
    ["ues", "circle"],
    ["labels", "text"],
  ].map(([name, tag]) => layer(map.appendChild(svg("g", { class: name })), tag));
  byId("ue-scale").style.background = `linear-gradient(90deg, ${[0, 0.25, 0.5, 0.75, 1].map(ueColour)})`;
  map.addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.cell) onChoice(dataset.cell, dataset.ue ?? null);
  });

  return ({ network, cell, selected }) => {
    const { cells, spacing, hasSites } = layOut(network);
    const rates = cells.flatMap(({ ues }) => ues.map(({ mbps }) => mbps)).filter(Number.isFinite);
    // One UE beside its site must not turn all others dark.
    const [, topMbps] = limitsOf([0, 1, rates.length ? percentile(rates, 0.95) : 0], 1);
    const isCrowded = cells.length > 30;
    const radius = isCrowded ? 2.8 : 4;
    map.classList.toggle("crowded", isCrowded);
    showCells(cellShapes(cells));
    showChoice(choiceShapes(cells.find(({ run }) => run.cell === cell.cell), selected, radius));
    showUes(ueShapes(cells, topMbps, radius));
    showLabels(cells.map(({ run, label: [x, y] }) => ({ key: run.cell, x, y, text: fixed(run.mbps, 0) })));
    setText(byId("ue-scale-top"), `${fixed(topMbps, topMbps < 10 ? 1 : 0)} Mbit/s a UE`);
    const ground = hasSites ? (spacing ? `Sites are ${whole(spacing)} m apart.` : "") : "These cells have no places.";
    setText(byId("map-note"), `Numbers are each cell's Mbit/s. ${ground}`);
  };
}
