// Activating a model and bit setting, and rolling back.

import { request } from "./api.js";
import { rateSettings } from "./codecs.js";
import { byId, setMessage, setOptions, setText, showField, submitter } from "./dom.js";
import { modelLabel, rateLabel } from "./format.js";

const BITS = [...Array.from({ length: 16 }, (_, place) => String(place + 1)), "float"];
const BY_BUDGET = "budget";

function hintFor(model, [ue]) {
  if (!model) return "There is no model yet: train one below.";
  if (ue && (model.subcarriers !== ue.shape[1] || (model.tx && model.tx !== ue.shape[2]))) {
    return `This model does not fit the UEs' ${ue.shape[1]} subcarriers and ${ue.shape[2]} antennas.`;
  }
  const { bits, budget } = rateSettings(model);
  return bits || budget ? "" : "This codec's size is set when it is trained.";
}

export function modelPanel(onChange) {
  const [form, message] = [byId("model-form"), byId("model-message")];
  const [modelChoice, bits, budget] = [byId("model"), byId("bits"), byId("budget")];
  let view = null;
  // The form follows the cell, except while it holds a choice that has not been activated.
  let edited = false;

  const chosenModel = () => view.models.get(modelChoice.value);

  function showFields() {
    const takes = rateSettings(chosenModel());
    showField("bits", takes.bits);
    showField("budget", Boolean(takes.budget) && (!takes.bits || bits.value === BY_BUDGET));
    Object.assign(budget, takes.budget);
    byId("activate").disabled = !chosenModel();
    setText(byId("model-hint"), hintFor(chosenModel(), view.summary.current));
  }

  function fillRate() {
    const takes = rateSettings(chosenModel());
    const rate = modelChoice.value === view.cell.model ? view.cell : takes.usual;
    const choices = takes.budget ? [...BITS, BY_BUDGET] : BITS;
    setOptions(bits, choices.map((value) => [value, value === BY_BUDGET ? "by budget" : value]));
    const wanted = new Map([
      [bits, rate.budget ? BY_BUDGET : String(rate.bits ?? BITS[3])],
      [budget, String(rate.budget ?? Math.ceil(takes.usualPayload ?? 1024))],
    ]);
    for (const [field, value] of wanted) if (field.value !== value) field.value = value;
  }

  function chosenRate() {
    if (!budget.disabled) return { budget: budget.valueAsNumber };
    return bits.disabled ? {} : { bits: Number(bits.value) || bits.value };
  }

  async function change(method, route, body) {
    const name = view.cell.cell;
    const cell = await request(method, ["cells", name, route], { body });
    edited = false;
    if (name === view.cell.cell) show({ ...view, cell });
    onChange();
  }

  function show(latest) {
    if (latest.cell.cell !== view?.cell.cell) {
      edited = false;
      setMessage(message, "");
    }
    view = latest;
    const { cell, models } = view;
    const describe = (setting) => `${modelLabel(setting.model, models)} · ${rateLabel(setting)}`;
    setText(byId("active-model"), cell.model ? describe(cell) : "none active");
    setOptions(modelChoice, [...models.keys()].map((id) => [id, modelLabel(id, models)]));
    if (!edited) {
      if (cell.model && modelChoice.value !== cell.model) modelChoice.value = cell.model;
      fillRate();
    }
    showFields();
    const earlier = cell.history.at(-1);
    byId("roll-back").disabled = !earlier;
    byId("roll-back").title = earlier ? `To ${describe(earlier)}` : "";
  }

  form.addEventListener("input", ({ target }) => {
    edited = true;
    if (target === modelChoice) fillRate();
    showFields();
  });
  const activate = () => change("PUT", "model", { model: modelChoice.value, ...chosenRate() });
  form.addEventListener("submit", submitter(message, "", activate));
  byId("roll-back").addEventListener("click", submitter(message, "", () => change("POST", "rollback")));
  return show;
}
