// Examples from what this base station holds. The OpenAPI document needs no token, so it cannot name those things.

async function read(path, token) {
  const response = await fetch(`v1/${path}`, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return response.json();
}

/** A cell that is in use, its UEs that have reported, and its model or else the latest. */
async function readStation(token) {
  const [{ cells }, { models }] = await Promise.all([read("cells", token), read("models", token)]);
  const cell = cells.find(({ ues }) => ues) ?? cells[0];
  const { ues } = await read(`cells/${encodeURIComponent(cell.cell)}/ues`, token);
  const reported = ues.filter(({ slot }) => slot !== null).map(({ ue }) => ue);
  return { cell, reported, model: cell.model ?? models.at(-1)?.id };
}

function fillIn(paths, { cell, reported, model }) {
  for (const [path, operations] of Object.entries(paths)) {
    const real = { cell: cell.cell, ue: reported[0], id: path.startsWith("/v1/models/") && model };
    for (const parameter of Object.values(operations).flatMap(({ parameters }) => parameters ?? [])) {
      if (parameter.in === "path" && real[parameter.name]) parameter.example = real[parameter.name];
    }
  }
  const bodyOf = (route, method) => paths[`/v1/cells/{cell}/${route}`][method].requestBody.content["application/json"];
  const setting = ["bits", "budget", "rank", "cqi"].filter((key) => cell[key] !== null).map((key) => [key, cell[key]]);
  if (model) bodyOf("model", "put").example = { model, ...Object.fromEntries(setting) };
  bodyOf("slots", "post").example.data = Object.fromEntries(reported.slice(0, 2).map((ue) => [ue, "full"]));
}

/** A copy of `description` with real names in its examples. It keeps its own if the base station will not tell. */
export async function withLiveExamples(description, token) {
  const copy = structuredClone(description);
  const station = await readStation(token).catch(() => null);
  if (station) fillIn(copy.paths, station);
  return copy;
}
