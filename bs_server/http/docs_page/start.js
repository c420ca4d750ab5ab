// Every address is relative to the page, so it also works where a proxy serves the base station under a path prefix.

import { withLiveExamples } from "./examples.js";

const servers = [{ url: new URL(".", document.baseURI).href.replace(/\/$/, "") }];
const description = { ...(await (await fetch("openapi.json")).json()), servers };

/** A base station with a token shows its cells and models only after "Authorize". */
const authorize = (original, system) => (schemes) => {
  original(schemes);
  withLiveExamples(description, schemes.token?.value).then(system.specActions.updateJsonSpec);
};

SwaggerUIBundle({
  spec: await withLiveExamples(description),
  plugins: [() => ({ statePlugins: { auth: { wrapActions: { authorize } } } })],
  dom_id: "#routes",
  deepLinking: true,
  validatorUrl: null,
});
