"""The JSON Schema of the documents, with which an editor completes and checks them."""

from functools import cache
from typing import Any

from pydantic.json_schema import models_json_schema

from fracable import studies


@cache
def document_schema() -> dict[str, Any]:
    """Return one schema that takes the document of any kind of study."""
    models = [(study.request_model, "validation") for study in studies.kinds().values()]
    references, definitions = models_json_schema(models)  # type: ignore[arg-type]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "fracable document",
        "anyOf": list(references.values()),
        **definitions,
    }
