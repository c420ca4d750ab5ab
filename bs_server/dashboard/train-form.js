// Starting a training. The fields come from what the chosen codec says of itself.

import { request } from "./api.js";
import { confirmed } from "./confirm.js";
import { byId, setOptions, setText, showField, submitter } from "./dom.js";
import { asSentence } from "./format.js";
import { placeFields, schemaFields, valuesOf } from "./schema-fields.js";
import { TrainingSource } from "./training-source.js";
import { uploadForm } from "./upload-form.js";

const FOR_EVERY_CODEC = ["subband_rows", "seed", "snapshots"];
const FEW_OPTIONS = 2;

export function trainForm(onChange) {
  const [form, codecChoice, target, memory] = ["train-form", "codec", "target", "memory"].map(byId);
  const source = new TrainingSource();
  // Fields outlive a change of codec, so that what was typed into them does too.
  const made = new Map();
  let view = null;
  let fields = [];

  const chosenCodec = () => view.offer.codecs.get(codecChoice.value);

  function fieldsOf(properties, isWanted) {
    const key = JSON.stringify(properties);
    return made.get(key) ?? made.set(key, schemaFields(properties, isWanted)).get(key);
  }

  function show(latest = view) {
    view = latest;
    source.show(view);
    setText(byId("activate-after-text"), `Activate ${view.network ? "in this cell " : ""}when learned`);
    setOptions(codecChoice, [...view.offer.codecs.keys()].map((name) => [name, name]));
    const codec = chosenCodec();
    setText(byId("codec-summary"), codec.summary && asSentence(codec.summary));
    setOptions(target, codec.targets.map((name) => [name, name]));
    showField("target", codec.targets.length > 1);
    showField("memory", codec.has_memory);

    const own = fieldsOf(codec.options);
    const general = fieldsOf(view.offer.training, (key) => FOR_EVERY_CODEC.includes(key));
    fields = [...own, ...general.filter(({ key }) => key !== "snapshots" || source.isGenerated)];
    const main = own.filter(({ key }) => own.length <= FEW_OPTIONS || codec.searched.includes(key));
    placeFields(byId("main-options"), main);
    placeFields(byId("more-options"), fields.filter((field) => !main.includes(field)));
  }

  /** The cell keeps its rank if the new model can serve it, which takes training data with that many antennas. */
  function activation() {
    const { cell, rank, cqi } = view.cell;
    const highest = Math.min(chosenCodec().max_rank[target.value], source.rx);
    return { cell, rank: rank === "auto" || rank <= highest ? rank : 1, cqi };
  }

  async function train() {
    const body = {
      ...valuesOf(fields),
      codec: codecChoice.value,
      target: target.value,
      memory: !memory.disabled && memory.checked,
      ...source.request,
      activate: byId("activate-after").checked ? activation() : null,
    };
    const misfit = body.activate && view.summary.current.length && source.misfit(view.summary.current[0].shape);
    if (misfit && !(await confirmed("Activate this model when it is learned?", [misfit], "Train and activate"))) return;
    await request("POST", ["trainings"], { body });
    onChange();
  }

  const showUpload = uploadForm((dataset) => {
    if (!view.datasets.some(({ id }) => id === dataset.id)) show({ ...view, datasets: [...view.datasets, dataset] });
    source.choose(dataset.id);
    show();
    onChange();
  });
  form.addEventListener("input", () => show());
  // The browser cannot point at a wrong value inside a closed section.
  form.addEventListener("invalid", (event) => event.target.closest("details")?.setAttribute("open", ""), true);
  form.addEventListener("submit", submitter(byId("train-message"), "", train));
  return (latest) => {
    show(latest);
    showUpload(latest);
  };
}
