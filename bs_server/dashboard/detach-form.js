// Detaching the UEs that have gone silent, or all of them.

import { request } from "./api.js";
import { confirmed } from "./confirm.js";
import { byId, setMessage, setText, submitter } from "./dom.js";
import { counted, duration } from "./format.js";

export function detachForm(onChange) {
  const [form, message] = [byId("detach-form"), byId("detach-message")];
  let view = null;

  async function detach(cell, query) {
    const { detached } = await request("DELETE", ["cells", cell, "ues"], { query });
    onChange();
    return `Detached ${counted(detached.length, "UE")}.`;
  }

  async function detachAll() {
    const { cell } = view.cell;
    const effect = "the base station forgets their reports, and refuses further ones until they are attached again";
    const isSure = await confirmed(`Detach the cell's ${counted(view.ues.length, "UE")}?`, [effect], "Detach them");
    return isSure ? detach(cell, {}) : "";
  }

  const detachSilent = () => detach(view.cell.cell, { older_than_s: byId("silence").value });
  form.addEventListener("submit", submitter(message, "", detachSilent));
  byId("detach-all").addEventListener("click", submitter(message, "", detachAll));
  return (latest) => {
    if (latest.cell.cell !== view?.cell.cell) setMessage(message, "");
    view = latest;
    form.hidden = !view.ues.length;
    const timeout = view.cell.ue_timeout_s;
    setText(byId("ue-timeout"), timeout ? `The cell does so by itself after ${duration(timeout)}.` : "");
  };
}
