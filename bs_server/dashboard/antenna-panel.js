// The layout of the BS's ports, which the angle plots need: a snapshot's tx axis is [polarization, column, row].

import { byId, setOptions, setText } from "./dom.js";
import { counted } from "./format.js";

const MAX_ROWS = 16;

function parse(text, tx) {
  const [slants, columns, rows] = /^([12])x(\d+)x(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
  return slants * columns * rows === tx ? { slants, columns, rows, key: `${slants}x${columns}x${rows}` } : null;
}

/**
 * The first layout that fits `tx` ports, with its `origin`: the viewer's choice, the panel that the model's channels
 * were generated for, the N1 x N2 that its codec works with, and last a linear array.
 */
export function layoutOf(tx, model, chosen) {
  const { options } = model?.training ?? {};
  const candidates = [
    ["viewer", chosen],
    ["channels", options?.facts?.panel_shape],
    ["codec", `2x${model?.settings.n1}x${model?.settings.n2}`],
    ["codec", `2x${options?.ports ?? options?.facts?.ports}`],
    ["assumed", `1x${tx}x1`],
  ];
  return candidates.map(([origin, text]) => ({ origin, ...parse(text, tx) })).find(({ key }) => key);
}

/** The settings of a generated channel that give this layout. */
export const panelSettings = ({ slants, rows }) => ({
  polarization: slants === 2 ? "cross" : "single",
  panel_rows: rows,
});

const layoutLabel = ({ slants, columns, rows }) =>
  `${counted(slants, "polarization")}, ${counted(columns, "column")}, ${counted(rows, "row")}`;

function layoutsOf(tx) {
  const rowCounts = Array.from({ length: MAX_ROWS }, (_, place) => place + 1);
  return [1, 2].flatMap((slants) =>
    rowCounts.flatMap((rows) => parse(`${slants}x${tx / slants / rows}x${rows}`, tx) ?? []),
  );
}

export function antennaPanel(onChoice) {
  const choice = byId("panel");
  choice.addEventListener("input", () => onChoice(choice.value || null));

  return ({ selected, models, chosenPanel }) => {
    const tx = selected?.shape?.[2];
    byId("panel-field").hidden = !tx;
    if (!tx) return setText(byId("panel-note"), "");
    const [usual, used] = [null, chosenPanel].map((chosen) => layoutOf(tx, models.get(selected.model), chosen));
    const first = `${layoutLabel(usual)} (${usual.origin === "assumed" ? "assumed" : "from the model"})`;
    setOptions(choice, [["", first], ...layoutsOf(tx).map((layout) => [layout.key, layoutLabel(layout)])]);
    const value = used.origin === "viewer" ? used.key : "";
    if (choice.value !== value && document.activeElement !== choice) choice.value = value;
    const isGuess = used.origin === "assumed" && tx > 1;
    setText(
      byId("panel-note"),
      isGuess ? "The model does not say. If the panel is another, set it, or the angles are wrong." : "",
    );
  };
}
