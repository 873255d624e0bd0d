"""The OpenAPI document. `python -m service.app > openapi.json` renews the committed copy."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from service.api.errors import ErrorDetails, documented

_REFERENCE = "#/components/schemas/{model}"
_ANY_FILE = "application/octet-stream"
_BYTES = {"schema": {"type": "string", "format": "binary"}}

# Routes read their own bodies, so FastAPI does not know of these.
_body_models: list[type[BaseModel]] = []


def json_body(model: type[BaseModel], examples: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Describe a route's JSON body, for its `openapi_extra`."""
    _body_models.append(model)
    content = {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}, "examples": examples}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def file_body() -> dict[str, Any]:
    """Describe a route's body that is a file, for its `openapi_extra`.

    The route takes any media type, and a form too. Generated clients fail if more than one is listed.
    """
    return {"requestBody": {"required": True, "content": {_ANY_FILE: _BYTES}}}


def file_of(media_type: str, description: str) -> dict[str, Any]:
    """Describe an answer that is a file, for a route's `responses`.

    Generated clients read text only if it is not called binary, and bytes only as `application/octet-stream`.
    """
    if media_type.startswith("text/"):
        return {"description": description, "content": {media_type: {"schema": {"type": "string"}}}}
    return {"description": description, "content": {media_type: _BYTES, _ANY_FILE: _BYTES}}


def specification(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        license_info=app.license_info,
        tags=app.openapi_tags,
        routes=app.routes,
    )
    models: list[type[BaseModel]] = [ErrorDetails, *_body_models]
    _, ours = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
    schemas = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    if clashes := schemas.keys() & ours["$defs"].keys():
        raise ValueError(f"requests and responses both have models named {sorted(clashes)}")
    document["components"]["schemas"] = dict(sorted((schemas | ours["$defs"]).items()))
    for path in document["paths"].values():
        for operation in path.values():
            _complete(operation)
    return document


def _complete(operation: dict[str, Any]) -> None:
    # FastAPI lists a 422 in its own format for every route that has a parameter.
    responses = {
        status: response
        for status, response in operation["responses"].items()
        if "HTTPValidationError" not in json.dumps(response)
    }
    responses |= {str(status): response for status, response in documented(400, 403).items()}
    operation["responses"] = dict(sorted(responses.items()))
    for response in responses.values():
        for content in response.get("content", {}).values():
            if "itemSchema" in content:  # FastAPI's word for an event's schema is not in OpenAPI 3.1
                content["schema"] = content.pop("itemSchema")
    if "security" in operation:
        operation["security"].append({})  # a service without keys needs none
    for parameter in operation.get("parameters", ()):
        match parameter["schema"]:
            case {"anyOf": [given, {"type": "null"}], **rest}:  # a parameter is left out, never null
                parameter["schema"] = given | rest
