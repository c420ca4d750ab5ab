// The state of the page: live, stale, empty, cut off, or waiting for a token.

import { token } from "./api.js";
import { byId, clearOutageMessages, setBadge, setCommand, setText } from "./dom.js";
import { duration } from "./format.js";
import { isLive } from "./selection.js";
import { ueCommand } from "./ue-command.js";

function guidanceFor({ cell, ues, summary }) {
  if (!cell.model) return "This cell has no model yet. Train or activate one on this page, then start some UEs:";
  if (!ues.length) return "No UE is attached to this cell. Start some:";
  if (summary.age === null) return "No UE of this cell has reported yet. Start some that do:";
  return summary.stale ? `These figures are stale: no UE has reported for ${duration(summary.age)}. Start some:` : "";
}

export function statusPanel(wake) {
  const [status, board, form] = [byId("status"), byId("board"), byId("token-form")];
  let lastSeen = null;

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    token.set(byId("token").value.trim());
    form.reset();
    wake();
  });
  byId("forget-token").addEventListener("click", () => {
    token.forget();
    location.reload();
  });

  function freeze(text, tone) {
    setBadge(status, text, tone);
    board.classList.add("stale", "away");
  }

  return {
    show(view, wantedCell) {
      // Slots can run on old reports, and a network's cell can be empty between two files.
      const hasSlots = Boolean(view.run) && isLive(view.run);
      const stale = view.summary.stale && !hasSlots;
      clearOutageMessages();
      lastSeen = new Date();
      form.hidden = byId("outage").hidden = true;
      board.hidden = byId("cell-choice").hidden = false;
      byId("forget-token").hidden = !token.get();
      board.className = stale ? "stale" : "";
      if (view.summary.age === null && !hasSlots) setBadge(status, "Waiting for reports");
      else setBadge(status, stale ? "Stale" : "Live", stale ? "warn" : "good");
      const guidance = hasSlots || view.network ? "" : guidanceFor(view);
      byId("guidance").hidden = !guidance;
      setText(byId("guidance-text"), guidance);
      setCommand(byId("guidance-command"), ueCommand(view));
      const missing = byId("missing-cell");
      missing.hidden = !wantedCell || wantedCell === view.cell.cell;
      setText(missing, missing.hidden ? "" : `There is no cell “${wantedCell}”. This is “${view.cell.cell}”.`);
    },

    pause: () => form.hidden && freeze("Paused"),

    showOutage(error) {
      const figures = lastSeen ? ` The figures are from ${lastSeen.toLocaleTimeString()}.` : "";
      freeze("Reconnecting", "bad");
      byId("outage").hidden = false;
      setText(byId("outage"), `Not updating: ${error.message}.${figures} The page keeps trying.`);
    },

    askForToken(error) {
      freeze("Token needed", "warn");
      if (token.get()) setText(byId("token-error"), `Refused: ${error.message}.`);
      token.forget();
      for (const id of ["board", "cell-choice", "outage", "forget-token"]) byId(id).hidden = true;
      form.hidden = false;
      byId("token").focus();
    },
  };
}
