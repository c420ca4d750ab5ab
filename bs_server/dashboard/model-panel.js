// Activating a model, a bit setting and a rank, and rolling back. The model's codec says which settings it takes.

import { request } from "./api.js";
import { confirmed } from "./confirm.js";
import { byId, setMessage, setOptions, setText, showField, submitter } from "./dom.js";
import { asSentence, fullModelLabel, rateLabel, shapeInWords } from "./format.js";

const BY_BUDGET = "budget";
const NOTHING = { bits: [], budget: null, default_rate: {}, max_rank: {} };

const asSetting = (text) => Number(text) || text;

function hintFor(model, codec, [ue]) {
  if (!model) return "There is no model yet: train one below.";
  if (codec === NOTHING) return `The base station does not have the codec ${model.codec}.`;
  if (ue && (model.subcarriers !== ue.shape[1] || (model.tx && model.tx !== ue.shape[2]))) {
    return `This model does not fit the UEs' ${shapeInWords({ subcarriers: ue.shape[1], tx: ue.shape[2] })}.`;
  }
  const conveyed = model.target === "precoder" ? "directions" : "the channel";
  const size = codec.bits.length || codec.budget ? "" : " Its size is set when it is trained.";
  return `It conveys ${conveyed} for ${shapeInWords(model)}${model.memory ? ", with memory" : ""}.${size}`;
}

export function modelPanel(onChange) {
  const [form, message] = [byId("model-form"), byId("model-message")];
  const [modelChoice, bits, budget, rank, cqi] = ["model", "bits", "budget", "rank", "cqi"].map(byId);
  let view = null;
  // The form follows the cell, except while it holds a choice that has not been activated.
  let edited = false;

  const chosenModel = () => view.models.get(modelChoice.value);
  const chosenCodec = () =>
    view.offer.codecs.get(chosenModel()?.codec) ?? view.offer.imported.get(chosenModel()?.codec) ?? NOTHING;

  function showFields() {
    const codec = chosenCodec();
    showField("bits", codec.bits.length > 0);
    showField("budget", Boolean(codec.budget) && (bits.disabled || bits.value === BY_BUDGET));
    showField("rank", rank.length > 1);
    Object.assign(budget, codec.budget);
    byId("activate").disabled = !chosenModel();
    setText(byId("model-hint"), hintFor(chosenModel(), codec, view.summary.current));
  }

  /** The active model starts from the cell's setting, and another from its codec's default and the cell's rank. */
  function fillRate() {
    const [model, codec] = [chosenModel(), chosenCodec()];
    const rate = modelChoice.value === view.cell.model ? view.cell : codec.default_rate;
    const sizes = [...new Set([...codec.bits, ...(rate.bits ? [rate.bits] : [])])].map(String);
    setOptions(bits, [...sizes.map((size) => [size, size]), ...(codec.budget ? [[BY_BUDGET, "by budget"]] : [])]);
    const ranks = Array.from({ length: codec.max_rank[model?.target] ?? 1 }, (_, place) => String(place + 1));
    if (ranks.length > 1 || view.cell.rank === "auto") ranks.push("auto");
    setOptions(
      rank,
      ranks.map((value) => [value, value]),
    );
    const trainedRx = model?.training.shape?.[0];
    const wanted = new Map([
      [bits, rate.budget ? BY_BUDGET : String(rate.bits ?? sizes[0])],
      [budget, String(rate.budget ?? Math.ceil(model?.training.validation?.payload_bits ?? 1024))],
      [rank, ranks.includes(String(view.cell.rank)) && !(view.cell.rank > trainedRx) ? String(view.cell.rank) : "1"],
      [cqi, view.cell.cqi ?? ""],
    ]);
    for (const [field, value] of wanted) if (field.value !== value) field.value = value;
  }

  function chosenRate() {
    const size = !budget.disabled
      ? { budget: budget.valueAsNumber }
      : bits.disabled
        ? {}
        : { bits: asSetting(bits.value) };
    return { ...size, rank: asSetting(rank.value), cqi: cqi.value || null };
  }

  /** A dry run comes first, and the viewer decides if the base station has a warning about it. */
  async function change(verb, method, route, body) {
    const name = view.cell.cell;
    const ask = (query) => request(method, ["cells", name, route], { body, query });
    const { warnings } = await ask({ dry_run: true });
    if (warnings.length && !(await confirmed(`${verb} in spite of this?`, warnings, `${verb} anyway`))) return "";
    const cell = await ask({});
    edited = false;
    if (name === view.cell.cell) show({ ...view, cell });
    onChange();
    return cell.warnings
      .filter((warning) => !warnings.includes(warning))
      .map(asSentence)
      .join(" ");
  }

  function show(latest) {
    if (latest.cell.cell !== view?.cell.cell) {
      edited = false;
      setMessage(message, "");
    }
    view = latest;
    const { cell, models } = view;
    const describe = (setting) => `${fullModelLabel(setting.model, view)} · ${rateLabel(setting)}`;
    setText(byId("active-model"), cell.model ? describe(cell) : "none active");
    setOptions(
      modelChoice,
      [...models.keys()].map((id) => [id, fullModelLabel(id, view)]),
    );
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
  const activate = () => change("Activate", "PUT", "model", { model: modelChoice.value, ...chosenRate() });
  form.addEventListener("submit", submitter(message, "", activate));
  byId("roll-back").addEventListener(
    "click",
    submitter(message, "", () => change("Roll back", "POST", "rollback")),
  );
  return show;
}
