// The table of UEs. Only one page of rows exists, however many UEs there are.

import { STALE_S } from "./cohort.js";
import { byId, html, setText } from "./dom.js";
import { decibels, duration, fixed, modelLabel, whole } from "./format.js";
import { byName } from "./observer.js";

const PAGE_ROWS = 10;
const COLUMNS = [
  { title: "UE", key: "ue", text: String },
  { title: "NMSE", key: "nmse_db", kind: "number", text: (value) => (value === null ? "n/a" : decibels(value)) },
  { title: "SGCS", key: "sgcs", kind: "number", text: (value) => fixed(value, 3) },
  { title: "Bits", key: "payload_bits", kind: "number", text: whole },
  { title: "Age", key: "age_s", kind: "number age", text: duration },
  { title: "Model", key: "model", text: (id, models) => (id ? modelLabel(id, models) : "no report yet") },
];

/** UEs without the value come last in either direction. */
function comparing(key, direction) {
  return ({ [key]: a }, { [key]: b }) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return direction * (typeof a === "string" ? byName(a, b) : a - b);
  };
}

function newRow() {
  const cells = COLUMNS.map(({ kind = "" }) => html("td", { class: kind }));
  cells[0].append(html("button", { type: "button" }));
  return html("tr", {}, ...cells);
}

function fillRow(row, ue, { models, selected }) {
  const button = row.querySelector("button");
  COLUMNS.forEach(({ key, text }, place) => setText(place ? row.cells[place] : button, text(ue[key], models)));
  button.title = `Show the channel of ${ue.ue}`;
  button.setAttribute("aria-pressed", ue === selected);
  row.classList.toggle("selected", ue === selected);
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
    ues.forEach((ue, place) => fillRow(body.rows[place] ?? body.appendChild(newRow()), ue, view));
    while (body.rows.length > ues.length) body.deleteRow(-1);
  }

  return (latest) => {
    const sameUes = latest.cell.cell === view?.cell.cell && latest.ues.length === view.ues.length;
    view = latest;
    // Rows keep their places while someone is about to choose one.
    const held = shown.map(({ ue }) => view.ues.find((entry) => entry.ue === ue));
    if (sameUes && held.every(Boolean) && body.matches(":hover, :has(:focus-visible)")) showRows(held);
    else turnTo(page);
  };
}
