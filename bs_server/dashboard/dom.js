// Building and updating elements. Names come from users, so text is only ever set as text.

import { asSentence } from "./format.js";

export const byId = (id) => document.getElementById(id);

export function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function filled(node, attributes, children) {
  setAttributes(node, attributes).append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Unchanged text is left alone, so that it stays selected and is not announced again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Each word is a box of its own, so that a line does not break at the dashes of a flag. */
export function setCommand(node, text) {
  if (node.textContent === text) return;
  const words = text.split(/( )/).filter(Boolean);
  node.replaceChildren(...words.map((word) => (word === " " ? word : html("span", {}, word))));
}

/** A headline figure, and the lines below it. */
export function setFigure(id, value, unit = "", detail = "", more = "") {
  setText(byId(id), value);
  for (const [part, text] of Object.entries({ unit, detail, more })) {
    const node = byId(`${id}-${part}`);
    if (node) setText(node, text);
  }
}

export function setBadge(node, text, tone = "") {
  setText(node, text);
  node.className = `badge ${tone}`;
}

const READING_MS = 4000;
/** The messages that tell of an outage, and when each was shown. */
const outageMessages = new Map();

/** The base station answers again, so messages that say otherwise go once there has been time to read them. */
export function clearOutageMessages() {
  for (const [node, shown] of outageMessages) if (performance.now() - shown > READING_MS) setMessage(node, "");
}

export function setMessage(node, text, { bad = false } = {}) {
  outageMessages.delete(node);
  setText(node, text);
  node.classList.toggle("bad", bad);
}

/** Show each distinct sentence once, as a paragraph of `node`. One that another begins with is left out. */
export function setSentences(node, texts) {
  const bare = [...new Set(texts.filter(Boolean).map((text) => String(text).replace(/\.$/, "")))];
  const sentences = bare.filter((one) => !bare.some((other) => other !== one && other.startsWith(one))).map(asSentence);
  if (node.textContent !== sentences.join("")) node.replaceChildren(...sentences.map((text) => html("p", {}, text)));
}

/** Make a select offer `choices`, pairs of value and label. Its choice stays, and so does an open list. */
export function setOptions(select, choices) {
  const chosen = select.value;
  choices.forEach(([value, label], place) => {
    const option = select.options[place] ?? select.appendChild(html("option"));
    if (option.getAttribute("value") !== value) option.value = value;
    setText(option, label);
  });
  while (select.length > choices.length) select.remove(select.length - 1);
  if (select.value !== chosen && choices.some(([value]) => value === chosen)) select.value = chosen;
}

/** A hidden field is also disabled, or it could fail the form's validation unseen. */
export function showField(name, shown) {
  byId(`${name}-field`).hidden = byId(name).disabled = !shown;
}

/** An event handler that runs one `action` at a time, and shows the text that it gives, or its error, in `message`. */
export function submitter(message, working, action) {
  let busy = false;
  return async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    setMessage(message, working);
    try {
      setMessage(message, (await action()) ?? "");
    } catch (error) {
      setMessage(message, error.message, { bad: true });
      if (error.isOutage) outageMessages.set(message, performance.now());
    } finally {
      busy = false;
    }
  };
}
