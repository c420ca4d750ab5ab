// The table of UEs. Only one page of rows exists, however many UEs there are.

import { STALE_S } from "./cohort.js";
import { byId, html, setText } from "./dom.js";
import {
  UNKNOWN,
  counted,
  decibels,
  duration,
  fixed,
  megabits,
  modelLabel,
  orNotApplicable,
  sgcsText,
  whole,
} from "./format.js";
import { byName } from "./observer.js";

const PAGE_ROWS = 10;

function memoryText(starts, { base }) {
  if (starts === undefined) return UNKNOWN;
  return `${base ? "builds on earlier" : "fresh start"} · ${counted(starts, "start")}`;
}

/** An `optional` column is shown only while some UE has a value for it. */
const COLUMNS = [
  { title: "UE", key: "ue", text: String },
  { title: "Delivered", key: "mbps", kind: "number", optional: true, text: megabits },
  { title: "MCS", key: "mcs", kind: "number", optional: true, text: whole },
  { title: "NMSE", key: "nmse_db", kind: "number", text: orNotApplicable(decibels) },
  { title: "SGCS", key: "sgcs", kind: "number", text: sgcsText },
  {
    title: "By layer",
    key: "sgcs_layers",
    optional: true,
    text: (layers) => layers?.map(sgcsText).join(" · ") || UNKNOWN,
  },
  { title: "Rank", key: "rankText", kind: "number", text: (text) => text ?? UNKNOWN },
  { title: "Shannon rate", key: "achieved", kind: "number", optional: true, text: (rate) => fixed(rate) },
  { title: "Bits", key: "payload_bits", kind: "number", text: whole },
  { title: "Memory", key: "fresh_starts", optional: true, text: memoryText },
  {
    title: "Predicts",
    key: "ahead",
    optional: true,
    text: (slots) => (slots ? `${counted(slots, "slot")} ahead` : "no"),
  },
  { title: "Age", key: "age_s", kind: "number age", text: duration },
  { title: "Model", key: "model", text: (id, _, models) => (id ? modelLabel(id, models) : "no report yet") },
];

/** Each UE's listing, with what its slots and the page's precoding gave it. The BS chooses a rank of `auto`. */
function withService({ ues, run, precoding, point }) {
  const delivered = new Map(run?.ues.map((each) => [each.ue, each]));
  const served = new Map(precoding?.ues?.map((each) => [each.ue, each]));
  const rates = new Map(point?.ues.map(({ ue, achieved }) => [ue, achieved]));
  return ues.map((ue) => {
    const { mcs, mbps } = delivered.get(ue.ue) ?? {};
    const layers = served.get(ue.ue)?.rank;
    const rank = ue.rank === "auto" && layers ? `${layers} (auto)` : String(ue.rank ?? 1);
    return { ...ue, rankText: ue.model && rank, achieved: rates.get(ue.ue), mcs, mbps };
  });
}

const has = (key) => (ue) => [ue[key] ?? []].flat().length > 0;

/** UEs without the value come last in either direction. */
function comparing(key, direction) {
  return ({ [key]: a }, { [key]: b }) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return direction * (typeof a === "string" ? byName(a, b) : [a].flat().at(-1) - [b].flat().at(-1));
  };
}

function newRow() {
  const cells = COLUMNS.map(({ kind = "" }) => html("td", { class: kind }));
  cells[0].append(html("button", { type: "button" }));
  return html("tr", {}, ...cells);
}

function fillRow(row, ue, { models, selected }, headers) {
  const button = row.querySelector("button");
  COLUMNS.forEach(({ key, text }, place) => {
    setText(place ? row.cells[place] : button, text(ue[key], ue, models));
    row.cells[place].hidden = headers[place].hidden;
  });
  button.title = `Show the channel of ${ue.ue}`;
  button.setAttribute("aria-pressed", ue.ue === selected.ue);
  row.classList.toggle("selected", ue.ue === selected.ue);
  row.classList.toggle("stale", ue.age_s > STALE_S);
}

export function uePanel(onSelect) {
  const [body, filter] = [byId("ue-rows"), byId("ue-filter")];
  let view = null;
  let order = { key: "ue", direction: 1 };
  let page = 0;
  let shown = [];

  const headers = COLUMNS.map(({ title, key, kind = "" }) => {
    const button = html("button", { type: "button" }, title);
    button.addEventListener("click", () => {
      order = { key, direction: order.key === key ? -order.direction : 1 };
      turnTo(0);
    });
    return html("th", { scope: "col", class: kind }, button);
  });
  byId("ue-columns").append(...headers);
  filter.addEventListener("input", () => turnTo(0));
  byId("previous-page").addEventListener("click", () => turnTo(page - 1));
  byId("next-page").addEventListener("click", () => turnTo(page + 1));
  body.addEventListener("click", ({ target }) => {
    const row = target.closest("tr");
    if (row) onSelect(shown[row.sectionRowIndex].ue);
  });

  function turnTo(wanted) {
    const words = filter.value.trim().toLowerCase();
    // A model must match from the start of a word, or a UE's number would also be found in every model's id.
    const matchesModel = (id) => ` ${modelLabel(id, view.models)}`.toLowerCase().includes(` ${words}`);
    const matches = ({ ue, model }) => ue.toLowerCase().includes(words) || (model && matchesModel(model));
    const matching = view.ues.filter(matches).sort(comparing(order.key, order.direction));
    const lastPage = Math.max(0, Math.ceil(matching.length / PAGE_ROWS) - 1);
    page = Math.min(Math.max(wanted, 0), lastPage);
    const first = page * PAGE_ROWS;
    showRows(matching.slice(first, first + PAGE_ROWS));

    const range = `${whole(first + 1)}–${whole(first + shown.length)} of ${whole(matching.length)}`;
    setText(byId("ue-range"), shown.length ? range : view.ues.length ? "No match" : "None attached");
    // A button that is really disabled would drop the keyboard's focus.
    byId("previous-page").setAttribute("aria-disabled", page === 0);
    byId("next-page").setAttribute("aria-disabled", page === lastPage);
    const direction = order.direction > 0 ? "ascending" : "descending";
    headers.forEach((header, place) => (header.ariaSort = COLUMNS[place].key === order.key ? direction : null));
  }

  function showRows(ues) {
    shown = ues;
    ues.forEach((ue, place) => fillRow(body.rows[place] ?? body.appendChild(newRow()), ue, view, headers));
    while (body.rows.length > ues.length) body.deleteRow(-1);
  }

  return (latest) => {
    const sameUes = latest.cell.cell === view?.cell.cell && latest.ues.length === view.ues.length;
    view = { ...latest, ues: withService(latest) };
    COLUMNS.forEach(({ key, optional }, place) => (headers[place].hidden = optional && !view.ues.some(has(key))));
    // Rows keep their places while someone is about to choose one.
    const held = shown.map(({ ue }) => view.ues.find((entry) => entry.ue === ue));
    if (sameUes && held.every(Boolean) && body.matches(":hover, :has(:focus-visible)")) showRows(held);
    else turnTo(page);
  };
}
