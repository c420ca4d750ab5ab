// What a training learns from: generated channels in the shape of the cell's UEs, or an uploaded dataset.

import { layoutOf, panelSettings } from "./antenna-panel.js";
import { byId, setOptions } from "./dom.js";
import { counted, shapeInWords } from "./format.js";
import { placeFields, schemaFields, valuesOf } from "./schema-fields.js";

const SECTOR_DEG = 60;
/** The first two make the list of sources, and a speed changes nothing in independent drops. */
const NOT_SETTINGS = ["profile", "preset", "speed_kmh"];

const namesIn = (schema) => schema.anyOf?.flatMap(namesIn) ?? schema.enum ?? (schema.const ? [schema.const] : []);
const profileLabel = (profile) => (profile.startsWith("um") ? `UM${profile.slice(2)}` : `CDL-${profile}`);

/** Two files may have one name. */
const datasetLabel = ({ name, snapshots, id }) =>
  [name, counted(snapshots, "snapshot"), id.slice(0, 6)].filter(Boolean).join(" · ");

function sourcesOf({ offer, datasets }) {
  return [
    ...namesIn(offer.channel.profile).map((profile) => ({
      id: profile,
      label: profileLabel(profile),
      cdl: { profile },
    })),
    ...namesIn(offer.channel.preset).map((preset) => ({ id: preset, label: `${preset} preset`, cdl: { preset } })),
    ...datasets.map((dataset) => ({
      id: dataset.id,
      name: dataset.name || `dataset ${dataset.id.slice(0, 6)}`,
      label: datasetLabel(dataset),
      dataset,
    })),
  ];
}

/** The settings that make drops fit the cell's UEs. A preset keeps its own panel, unless the viewer has set one. */
function likeTheCell({ summary, models, chosenPanel }, { preset }) {
  const [ue] = summary.current;
  if (!ue) return { azimuth_spread_deg: SECTOR_DEG };
  const [rx, subcarriers, antennas] = ue.shape;
  const layout = layoutOf(antennas, models.get(ue.model), chosenPanel);
  const isKnown = layout.origin === "viewer" || (layout.origin === "channels" && !preset);
  const panel = isKnown && panelSettings(layout);
  return { azimuth_spread_deg: SECTOR_DEG, rx, subcarriers, antennas, ...panel };
}

export class TrainingSource {
  #choice = byId("source");
  #fields = [];
  #source = null;
  #implied = {};

  show(view) {
    const sources = sourcesOf(view);
    setOptions(
      this.#choice,
      sources.map(({ id, label }) => [id, label]),
    );
    this.#source = sources.find(({ id }) => id === this.#choice.value);
    if (!this.#fields.length) this.#fields = schemaFields(view.offer.channel, (key) => !NOT_SETTINGS.includes(key));
    const { cdl } = this.#source;
    byId("channel-settings").hidden = !cdl;
    placeFields(byId("channel-fields"), cdl ? this.#fields : []);
    this.#implied = cdl ? likeTheCell(view, cdl) : {};
    for (const { key, suggest } of this.#fields)
      suggest(this.#implied[key] ?? (cdl?.preset ? "the preset's" : undefined));
  }

  choose(id) {
    this.#choice.value = id;
  }

  get isGenerated() {
    return Boolean(this.#source.cdl);
  }

  /** The UE's antennas in the training data. Where a preset decides, one is all that is certain. */
  get rx() {
    return (this.#source.dataset ?? this.request.cdl).rx ?? 1;
  }

  /** The keys of a training request. */
  get request() {
    const { label, name = label, cdl, dataset } = this.#source;
    const from = cdl ? { cdl: { ...cdl, ...this.#implied, ...valuesOf(this.#fields) } } : { dataset: dataset.id };
    return { name, ...from };
  }

  /** Why a model from this source may be of no use to UEs that report `shape`, or null. */
  misfit([, subcarriers, tx]) {
    const { cdl } = this.request;
    const own = this.#source.dataset ?? { subcarriers: cdl.subcarriers, tx: cdl.antennas };
    if (own.subcarriers === subcarriers && own.tx === tx) return null;
    const theirs = shapeInWords({ subcarriers, tx });
    return `the data has ${shapeInWords(own)}, but the cell's UEs report ${theirs}, so the model may not fit them`;
  }
}
