// What this base station can train and read, in its own words: its codecs, and schemas from its OpenAPI document.

import { get, request } from "./api.js";

export async function readOffer() {
  const [{ codecs, imported }, { paths, components }] = await Promise.all([
    get("codecs"),
    request("GET", ["..", "openapi.json"]),
  ]);
  const resolved = (schema) => {
    if (schema.$ref) return resolved(components.schemas[schema.$ref.split("/").at(-1)]);
    return schema.anyOf?.map(resolved).find(({ properties }) => properties) ?? schema;
  };
  const training = resolved(paths["/v1/trainings"].post.requestBody.content["application/json"].schema).properties;
  const query = paths["/v1/datasets"].post.parameters.filter((parameter) => parameter.in === "query");
  return {
    codecs: new Map(codecs.map((codec) => [codec.name, codec])),
    imported: new Map(imported.map((codec) => [codec.name, codec])),
    training,
    channel: resolved(training.cdl).properties,
    reading: Object.fromEntries(query.map(({ name, schema }) => [name, schema])),
  };
}
