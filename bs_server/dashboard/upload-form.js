// Uploading a dataset, with every read option that the API takes.

import { request } from "./api.js";
import { byId, setSentences, submitter } from "./dom.js";
import { counted } from "./format.js";
import { placeFields, schemaFields, valuesOf } from "./schema-fields.js";

const MAX_NAME_LENGTH = 200;

export function uploadForm(onUploaded) {
  let fields = null;

  async function upload() {
    setSentences(byId("upload-warnings"), []);
    const [file] = byId("upload-file").files;
    const query = { name: file.name.slice(0, MAX_NAME_LENGTH), ...valuesOf(fields) };
    const dataset = await request("POST", ["datasets"], { body: file, query });
    onUploaded(dataset);
    setSentences(byId("upload-warnings"), [...dataset.warnings, ...(dataset.cautions ?? [])]);
    const shape = `${counted(dataset.subcarriers, "subcarrier")} and ${counted(dataset.tx, "antenna")}`;
    const tracks = dataset.track_length ? `, in tracks of ${counted(dataset.track_length, "time")}` : "";
    return `Read ${counted(dataset.snapshots, "snapshot")} of ${shape}${tracks}, with ${dataset.rx} rx.`;
  }

  byId("upload-form").addEventListener("submit", submitter(byId("upload-message"), "Uploading…", upload));
  return ({ offer }) => {
    fields ??= schemaFields(offer.reading, (key) => key !== "name");
    placeFields(byId("read-options"), fields);
  };
}
