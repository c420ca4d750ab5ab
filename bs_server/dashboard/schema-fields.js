// Form fields made from JSON Schema properties. A field that is left alone is not sent, so the API's default holds.

import { html, setText } from "./dom.js";
import { optionText } from "./format.js";

const UNITS = { deg: "°", ns: "ns", ghz: "GHz", khz: "kHz", kmh: "km/h", m: "m", s: "s", db: "dB" };

const alternatives = (schema) => (schema.anyOf ? schema.anyOf.flatMap(alternatives) : [schema]);
const choicesOf = (kind) => kind.enum ?? ("const" in kind ? [kind.const] : null);
const isNumeric = ({ type }) => type === "number" || type === "integer";

function titleOf(key) {
  const words = key.split("_");
  const unit = words.length > 1 && Object.hasOwn(UNITS, words.at(-1)) ? ` (${UNITS[words.pop()]})` : "";
  return (
    words
      .join(" ")
      .replace(/\b(ue|bs|snr)\b/g, (word) => word.toUpperCase())
      .replace(/^./, (letter) => letter.toUpperCase()) + unit
  );
}

function checkbox(usual) {
  const input = html("input", { type: "checkbox" });
  input.checked = usual;
  return { input, read: () => (input.checked === usual ? undefined : input.checked), suggest() {} };
}

function list(choices) {
  const options = choices.map((choice, place) => html("option", { value: place }, String(choice)));
  const input = html("select", {}, html("option", { value: "" }), ...options);
  return {
    input,
    read: () => choices[input.value],
    suggest(text) {
      setText(input.options[0], text);
      for (const option of options) option.hidden = option.textContent === text;
    },
  };
}

function box(kinds) {
  const input = html("input", { autocomplete: "off" });
  const [only] = kinds;
  if (kinds.length === 1 && isNumeric(only)) {
    const [min = "", max = ""] = [only.minimum ?? only.exclusiveMinimum, only.maximum ?? only.exclusiveMaximum];
    Object.assign(input, { type: "number", step: only.type === "integer" ? 1 : "any", min, max });
  }
  function read() {
    const text = input.value.trim();
    if (!text) return undefined;
    return kinds.some(isNumeric) && Number.isFinite(Number(text)) ? Number(text) : text;
  }
  return { input, read, suggest: (text) => (input.placeholder = text) };
}

/** `read` gives the field's value or undefined, and `suggest` shows what holds while it is left alone. */
function schemaField(key, schema) {
  const kinds = alternatives(schema).filter(({ type }) => type !== "null");
  const isFlag = kinds.every(({ type }) => type === "boolean");
  const isList = kinds.every(choicesOf);
  const control = isFlag ? checkbox(Boolean(schema.default)) : isList ? list(kinds.flatMap(choicesOf)) : box(kinds);
  const parts = isFlag ? [control.input, titleOf(key)] : [titleOf(key), control.input];
  const label = html("label", { class: isFlag ? "inline" : "", title: schema.description ?? "" }, ...parts);
  const suggest = (value = schema.default) => control.suggest(value == null ? "not set" : optionText(key, value));
  suggest();
  return { key, label, input: control.input, read: control.read, suggest };
}

export const schemaFields = (properties, isWanted = () => true) =>
  Object.entries(properties).flatMap(([key, schema]) => (isWanted(key) ? [schemaField(key, schema)] : []));

/** Put `fields` into `container`. Those that are there already keep the keyboard's focus. */
export function placeFields(container, fields) {
  const labels = fields.map(({ label }) => label);
  const isSame =
    labels.length === container.children.length && labels.every((one, at) => one === container.children[at]);
  if (!isSame) container.replaceChildren(...labels);
}

export const valuesOf = (fields) =>
  Object.fromEntries(fields.map(({ key, read }) => [key, read()]).filter(([, value]) => value !== undefined));
