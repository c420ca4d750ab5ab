// Setting the link's SNR, which changes the cell for everybody.

import { request } from "./api.js";
import { byId, setMessage, setText, submitter } from "./dom.js";
import { snrText } from "./format.js";

export function snrForm(onChange) {
  const [form, field, message] = [byId("link-snr-form"), byId("link-snr"), byId("link-snr-message")];
  let view = null;
  let edited = false;

  async function set(snrDb) {
    await request("PUT", ["cells", view.cell.cell, "snr"], { body: { snr_db: snrDb } });
    edited = false;
    onChange();
  }

  field.addEventListener("input", () => (edited = true));
  form.addEventListener("submit", submitter(message, "", () => set(field.valueAsNumber)));
  byId("release-snr").addEventListener("click", submitter(message, "", () => set(null)));

  return (latest) => {
    if (latest.cell.cell !== view?.cell.cell) {
      edited = false;
      setMessage(message, "");
    }
    view = latest;
    const isSet = view.cell.snr_db !== null;
    // A network's SNRs come from its path losses.
    byId("link-snr-panel").hidden = Boolean(view.network);
    byId("release-snr").disabled = !isSet;
    setText(byId("link-snr-state"), isSet ? `set to ${snrText(view.cell.snr_db)}` : "left to the UEs");
    const value = String(view.linkSnrDb ?? "");
    if (!edited && field.value !== value) field.value = value;
  };
}
