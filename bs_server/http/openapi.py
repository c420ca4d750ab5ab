"""Describing bodies in OpenAPI. Routes parse their own, since FastAPI would take only JSON."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from bs_server.http.problems import PROBLEM_TYPE, Problem
from common.core.types import Json
from common.feedback.wire import MSGPACK

_REFERENCE = "#/components/schemas/{model}"
_described: list[type[BaseModel]] = [Problem]

TEXT: Json = {"schema": {"type": "string"}}
RAW_BODY: Json = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


def body(schema: type[BaseModel], example: Any = None, *, required: bool = True) -> Json:
    """The `openapi_extra` of a route that reads `schema`."""
    _described.append(schema)
    content: Json = {"schema": {"$ref": _REFERENCE.format(model=schema.__name__)}}
    if example is not None:
        content["example"] = example
    return {"requestBody": {"required": required, "content": {"application/json": content}}}


def describe_api(app: FastAPI) -> Json:
    document = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    _, bodies = models_json_schema([(schema, "validation") for schema in _described], ref_template=_REFERENCE)
    components = document.setdefault("components", {})
    schemas = {name: s for name, s in components.get("schemas", {}).items() if "ValidationError" not in name}
    components["schemas"] = schemas | bodies["$defs"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"token": []}]
    problem = {PROBLEM_TYPE: {"schema": {"$ref": _REFERENCE.format(model="Problem")}}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            for parameter in operation.get("parameters", []):
                if examples := parameter["schema"].get("examples"):
                    parameter["example"] = examples[0]  # /docs fills its fields from this key alone
            responses = operation["responses"]
            responses.pop("422", None)
            for response in responses.values():
                if path.startswith("/v1") and "application/json" in response.get("content", {}):
                    response["content"][MSGPACK] = response["content"]["application/json"]
            responses["default"] = {"description": "An RFC 9457 problem document", "content": problem}
    return dict(_without_const(document))


def _without_const(part: Any) -> Any:
    """An `enum` of one value says the same, and client generators fail on a `const` that is one of several choices."""
    if isinstance(part, list):
        return list(map(_without_const, part))
    if not isinstance(part, dict):
        return part
    rest = {key: _without_const(value) for key, value in part.items() if key != "const"}
    return rest | ({"enum": [part["const"]]} if "const" in part else {})
