// Activating a model, a bit setting and a rank, and rolling back, in a cell or in its whole network.

import { request } from "./api.js";
import { changeCells } from "./cell-changes.js";
import { byId, setMessage, setOptions, setText, showField, submitter } from "./dom.js";
import { fullModelLabel, rateLabel, shapeInWords } from "./format.js";

const BY_BUDGET = "budget";
const DOUBLE_CLICK_MS = 500;
const ANY_BUDGET = { min: 1, max: 2 ** 24 };
const NOTHING = { bits: [], budget: null, default_rate: {}, max_rank: {} };

const asSetting = (text) => Number(text) || text;
const isAlike = (one, other) => one.model === other.model && rateLabel(one) === rateLabel(other);
const subjectOf = ({ network, run, cell }) => (network ? `network ${run.run}` : `cell ${cell.cell}`);

function networkCells({ cells, network }) {
  const names = new Set(network?.map(({ cell }) => cell));
  return cells.filter(({ cell }) => names.has(cell));
}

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
  const [modelChoice, bits, budget, rank] = ["model", "bits", "budget", "rank"].map(byId);
  const [cqi, objective, scope] = ["cqi", "objective", "scope"].map(byId);
  let view = null;
  // The form follows the cell, except while it holds a choice that has not been activated.
  const edited = new Set();
  let rolledBackAt = -Infinity;

  const chosenModel = () => view.models.get(modelChoice.value);
  function chosenCodec() {
    const model = chosenModel();
    const codec = view.offer.codecs.get(model?.codec) ?? view.offer.imported.get(model?.codec) ?? NOTHING;
    // An imported model may have sizes of its own, among which a budget chooses.
    return codec !== NOTHING && model.settings.sizes && !codec.budget ? { ...codec, budget: ANY_BUDGET } : codec;
  }
  const chosenCells = () => (view.network && scope.value === "network" ? networkCells(view) : [view.cell]);
  const describe = (setting) => `${fullModelLabel(setting.model, view)} · ${rateLabel(setting)}`;

  function showFields() {
    const codec = chosenCodec();
    showField("bits", codec.bits.length > 0);
    showField("budget", Boolean(codec.budget) && (bits.disabled || bits.value === BY_BUDGET));
    showField("rank", rank.length > 1);
    Object.assign(budget, codec.budget);
    byId("activate").disabled = !chosenModel();
    setText(byId("model-hint"), hintFor(chosenModel(), codec, view.summary.current));
    const earlier = view.cell.history.at(-1);
    byId("roll-back").disabled = !chosenCells().some(({ history }) => history.length);
    byId("roll-back").title = earlier ? `To ${describe(earlier)}` : "";
  }

  /** The active model starts from the cell's setting, and another from its codec's default. The rest stays. */
  function fillRate() {
    const [model, codec] = [chosenModel(), chosenCodec()];
    const rate = modelChoice.value === view.cell.model ? view.cell : codec.default_rate;
    const keptRank = edited.has(rank) ? rank.value : String(view.cell.rank);
    const sizes = [...new Set([...codec.bits, ...(rate.bits ? [rate.bits] : [])])].map(String);
    setOptions(bits, [...sizes.map((size) => [size, size]), ...(codec.budget ? [[BY_BUDGET, "by budget"]] : [])]);
    const ranks = Array.from({ length: codec.max_rank[model?.target] ?? 1 }, (_, place) => String(place + 1));
    if (ranks.length > 1 || view.cell.rank === "auto") ranks.push("auto");
    setOptions(
      rank,
      ranks.map((value) => [value, value]),
    );
    const wanted = new Map([
      [bits, rate.budget ? BY_BUDGET : String(rate.bits ?? sizes[0])],
      [budget, String(rate.budget ?? Math.ceil(model?.training.validation?.payload_bits ?? 1024))],
      [rank, ranks.includes(keptRank) ? keptRank : "1"],
      [cqi, edited.has(cqi) ? cqi.value : (view.cell.cqi ?? "")],
      [objective, edited.has(objective) ? objective.value : (view.cell.objective ?? "sgcs")],
    ]);
    for (const [field, value] of wanted) if (field.value !== value) field.value = value;
  }

  function chosenRate() {
    const size = !budget.disabled
      ? { budget: budget.valueAsNumber }
      : bits.disabled
        ? {}
        : { bits: asSetting(bits.value) };
    return { ...size, rank: asSetting(rank.value), cqi: cqi.value || null, objective: objective.value };
  }

  async function change(verb, cells, ask) {
    if (cells.length > 1) setMessage(message, `Changing ${cells.length} cells…`);
    try {
      const outcome = await changeCells(verb, cells, ask);
      if (!outcome) return "";
      edited.clear();
      const updated = (cell) => outcome.changed.find((each) => each.cell === cell.cell) ?? cell;
      show({ ...view, cell: updated(view.cell), cells: view.cells.map(updated) });
      return outcome.news;
    } finally {
      onChange();
    }
  }

  function activate() {
    const body = { model: modelChoice.value, ...chosenRate() };
    const ask = ({ cell, cqi_offset_db }, query) =>
      request("PUT", ["cells", cell, "model"], { body: { ...body, cqi_offset_db }, query });
    return change("Activate", chosenCells(), ask);
  }

  /** From the revision that the viewer sees, so that two viewers do not take two steps. */
  function rollBack() {
    const ask = ({ cell, revision }, query) =>
      request("POST", ["cells", cell, "rollback"], { query: { ...query, if_revision: revision } });
    return change("Roll back", chosenCells().filter(({ history }) => history.length), ask);
  }

  function showActive() {
    const members = networkCells(view);
    const alike = members.filter((cell) => isAlike(cell, view.cell)).length;
    const share = alike < members.length ? `${alike} of` : "all";
    const spread = members.length > 1 ? `, in ${share} ${members.length} cells` : "";
    setText(byId("active-model"), view.cell.model ? describe(view.cell) + spread : "none active");
    showField("scope", members.length > 1);
    setText(scope.options[0], `all ${members.length} cells of the network`);
    setText(scope.options[1], `only ${view.cell.cell}`);
  }

  function show(latest) {
    if (view && subjectOf(latest) !== subjectOf(view)) scope.value = "network";
    if (latest.cell.cell !== view?.cell.cell) {
      edited.clear();
      setMessage(message, "");
    }
    view = latest;
    showActive();
    setOptions(
      modelChoice,
      [...view.models.keys()].map((id) => [id, fullModelLabel(id, view)]),
    );
    if (!edited.size) {
      if (view.cell.model && modelChoice.value !== view.cell.model) modelChoice.value = view.cell.model;
      fillRate();
    }
    showFields();
  }

  form.addEventListener("input", ({ target }) => {
    if (target !== scope) edited.add(target);
    if (target === modelChoice) fillRate();
    showFields();
  });
  form.addEventListener("submit", submitter(message, "", activate));
  const submitRollBack = submitter(message, "", rollBack);
  // A rollback is often over before the second half of a double click.
  byId("roll-back").addEventListener("click", (event) => {
    if (event.timeStamp - rolledBackAt < DOUBLE_CLICK_MS) return;
    rolledBackAt = event.timeStamp;
    submitRollBack(event);
  });
  return show;
}
