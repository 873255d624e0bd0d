"""What uploads of every sort have in common."""

from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field

from worker.jobs import StoredUpload


class UploadRecord(BaseModel):
    id: str = Field(description="A problem gives it in place of the file.")
    created_at: datetime
    expires_at: datetime | None

    @classmethod
    def of(cls, upload: StoredUpload, **more: Any) -> Self:
        return cls.model_validate(vars(upload) | upload.description | more)
