// What each built-in codec takes: a bit setting when it is activated, and options when it is trained.

const ANY_BUDGET = { min: 1, max: 2 ** 24 };

export const CODECS = new Map([
  ["mlcf", { bits: true, budget: ANY_BUDGET, option: "ratio" }],
  ["pca", { bits: true, budget: ANY_BUDGET, option: "ratio" }],
  ["atlas", { bits: false, budget: { min: 32, max: 8192 }, option: "target" }],
  ["etype2", { bits: false, budget: null, option: "combination" }],
]);

/** A model is validated at its codec's default setting, which also tells what an add-on codec takes. */
export function rateSettings(model) {
  const { bits, budget, payload_bits } = model?.training.validation ?? {};
  const takes = CODECS.get(model?.codec) ?? { bits: Boolean(bits), budget: budget ? ANY_BUDGET : null };
  return { ...takes, usual: { bits, budget }, usualPayload: payload_bits };
}
