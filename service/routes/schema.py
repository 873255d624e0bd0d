"""The JSON Schema of the documents. It holds no data, and editors send no key, so it needs none."""

from typing import Any

from fastapi import APIRouter

from service.schema import document_schema

router = APIRouter(tags=["solving"])


@router.get("/schema.json", summary="Get the JSON Schema of the documents")
def get_schema() -> dict[str, Any]:
    """Give this address as a document's `$schema`, and an editor completes and checks it."""
    return document_schema()
