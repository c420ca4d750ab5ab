// Every address is relative to the page, so it also works where a proxy serves the base station under a path prefix.

const description = await (await fetch("openapi.json")).json();
const servers = [{ url: new URL(".", document.baseURI).href.replace(/\/$/, "") }];
SwaggerUIBundle({ spec: { ...description, servers }, dom_id: "#routes", deepLinking: true, validatorUrl: null });
