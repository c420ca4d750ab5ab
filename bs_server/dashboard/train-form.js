// Starting a training, and uploading a dataset for it.

import { request } from "./api.js";
import { CODECS } from "./codecs.js";
import { byId, setOptions, showField, submitter } from "./dom.js";
import { counted } from "./format.js";

const PROFILES = ["A", "B", "C", "D", "E"].map((profile) => `CDL-${profile}`);

const datasetLabel = ({ id, name }) => name || `dataset ${id.slice(0, 6)}`;

export function trainForm(onChange) {
  const [source, codec] = [byId("source"), byId("codec")];
  let view = null;

  function showFields() {
    showField("spread", PROFILES.includes(source.value));
    const wanted = CODECS.get(codec.value)?.option;
    for (const option of ["ratio", "target", "combination"]) showField(option, option === wanted);
  }

  function show(latest) {
    view = latest;
    const datasets = view.datasets.map((dataset) => [dataset.id, datasetLabel(dataset)]);
    const codecs = new Set([...CODECS.keys(), ...[...view.models.values()].map((model) => model.codec)]);
    setOptions(source, [...PROFILES.map((profile) => [profile, profile]), ...datasets]);
    setOptions(codec, [...codecs].map((name) => [name, name]));
    showFields();
  }

  /** Drops of the shape that the cell's UEs report, so that the model fits them. */
  function drops() {
    const [rx, subcarriers, antennas] = view.summary.current[0]?.shape ?? [];
    const spread = byId("spread").valueAsNumber;
    return { profile: source.value.at(-1), azimuth_spread_deg: spread, rx, subcarriers, antennas };
  }

  async function train() {
    const option = CODECS.get(codec.value)?.option;
    const field = option && byId(option);
    const body = {
      codec: codec.value,
      name: source.selectedOptions[0].textContent,
      ...(PROFILES.includes(source.value) ? { cdl: drops() } : { dataset: source.value }),
      ...(field && { [option]: field.type === "number" ? field.valueAsNumber : field.value }),
      activate: byId("activate-after").checked ? { cell: view.cell.cell } : null,
    };
    await request("POST", ["trainings"], { body });
    onChange();
  }

  async function upload() {
    const [file] = byId("upload-file").files;
    const fields = { name: file.name.slice(0, 200), var: byId("upload-var").value, axes: byId("upload-axes").value };
    const query = Object.entries(fields).filter(([, value]) => value.trim());
    const dataset = await request("POST", ["datasets"], { body: file, query });
    if (!view.datasets.some(({ id }) => id === dataset.id)) show({ ...view, datasets: [...view.datasets, dataset] });
    source.value = dataset.id;
    showFields();
    onChange();
    const shape = `${counted(dataset.subcarriers, "subcarrier")} and ${counted(dataset.tx, "antenna")}`;
    return [`Read ${counted(dataset.snapshots, "snapshot")} of ${shape}.`, ...dataset.warnings].join(" ");
  }

  byId("train-form").addEventListener("input", showFields);
  byId("train-form").addEventListener("submit", submitter(byId("train-message"), "", train));
  byId("upload-form").addEventListener("submit", submitter(byId("upload-message"), "Uploading…", upload));
  return show;
}
