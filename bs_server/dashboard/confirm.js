// Asking before a change that may do harm.

import { byId, setSentences, setText } from "./dom.js";

/** Whether the viewer presses the button called `action`. Cancel and Escape give false. */
export function confirmed(question, reasons, action) {
  const dialog = byId("confirm");
  setText(byId("confirm-title"), question);
  setSentences(byId("confirm-reasons"), reasons);
  setText(byId("confirm-yes"), action);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }),
  );
}
