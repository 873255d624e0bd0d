"""Every setting of the product. Each is read from the variable FRACABLE_<NAME>."""

import ipaddress
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from fracable.limits import DEFAULT_MAX_MEMBERS, DEFAULT_MAX_RECORDING_NUMBERS
from solver import DEFAULT_LIMITS, Limits
from solver.cores import usable_cores

ENV_PREFIX = "FRACABLE_"
MOST_DEFAULT_WORKERS = 8


def _split_at_commas(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    items = [item.strip() for item in value.split(",") if item.strip()]
    if not items:
        raise ValueError("the list holds nothing but commas and spaces")
    return items


CommaSeparated = Annotated[list[str], NoDecode, BeforeValidator(_split_at_commas)]
Bytes = Annotated[int, Field(gt=0), BeforeValidator(TypeAdapter(ByteSize).validate_python)]


class Settings(BaseSettings):
    """The settings of the service and its workers. docs/operations.md explains each field."""

    model_config = SettingsConfigDict(
        env_prefix=ENV_PREFIX, env_ignore_empty=True, hide_input_in_errors=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    public_url: str | None = None
    api_keys: CommaSeparated = Field([], repr=False)
    allow_open_access: bool = False
    allowed_hosts: CommaSeparated = []

    data_dir: Path = Path("fracable-data")
    redis_url: str | None = Field(None, repr=False)
    storage_url: str | None = Field(None, repr=False)
    retention_days: NonNegativeFloat = Field(30, le=36_500)
    disk_reserve_bytes: Bytes | None = None

    cores: PositiveInt = Field(default_factory=usable_cores)
    workers: NonNegativeInt = Field(
        default_factory=lambda fields: min(fields.get("cores", 1), MOST_DEFAULT_WORKERS)
    )
    lease_seconds: float = Field(10, ge=1)
    max_attempts: PositiveInt = 3
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    max_body_bytes: Bytes = 32_000_000
    max_upload_bytes: Bytes = 256_000_000
    max_recording_numbers: PositiveInt = DEFAULT_MAX_RECORDING_NUMBERS
    max_expression_length: PositiveInt = DEFAULT_LIMITS.max_expression_length
    max_expression_depth: PositiveInt = DEFAULT_LIMITS.max_expression_depth
    max_nodes: PositiveInt = DEFAULT_LIMITS.max_nodes
    max_nt: PositiveInt = DEFAULT_LIMITS.max_nt
    max_steps: PositiveInt = DEFAULT_LIMITS.max_steps
    max_stored_values: PositiveInt = DEFAULT_LIMITS.max_stored_values
    max_morphology_samples: PositiveInt = DEFAULT_LIMITS.max_morphology_samples
    max_job_seconds: PositiveFloat = 3600
    max_job_memory_bytes: Bytes = DEFAULT_LIMITS.max_job_memory_bytes
    max_sweep_members: PositiveInt = DEFAULT_MAX_MEMBERS
    max_queued_jobs: PositiveInt = 10_000

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("data_dir")
    @classmethod
    def _from_home(cls, folder: Path) -> Path:
        return folder.expanduser()

    @field_validator("redis_url")
    @classmethod
    def _names_a_redis(cls, url: str | None) -> str | None:
        if url is None:
            return None
        url = url.replace("redis+socket://", "unix://", 1)  # Celery's spelling
        if not url.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("it must start with redis://, rediss:// or unix://")
        try:
            _ = urlsplit(url).port
        except ValueError:
            # The original message would quote part of the password.
            raise ValueError("it is not a valid URL; write / ? # in a password as %2F %3F %23") from None
        return url

    @field_validator("storage_url")
    @classmethod
    def _names_a_folder_or_bucket(cls, url: str | None) -> str | None:
        if url and "://" in url and not url.startswith(("s3://", "file://")):
            raise ValueError("it must be a folder or an s3:// URL")
        if url and url.startswith("s3://") and "@" in url:
            raise ValueError("give credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
        return url

    @field_validator("public_url")
    @classmethod
    def _is_absolute(cls, url: str | None) -> str | None:
        if url and not url.startswith(("http://", "https://")):
            raise ValueError("it must start with http:// or https://")
        return url and url.rstrip("/")

    @property
    def limits(self) -> Limits:
        return Limits(**self.model_dump(include=set(vars(DEFAULT_LIMITS))))

    @property
    def retention_seconds(self) -> float:
        return self.retention_days * 86_400

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def quote(self, field: str) -> str:
        """Return the words with which a refusal names a limit and its value."""
        return f"the limit is {getattr(self, field):,.15g} ({ENV_PREFIX}{field.upper()})"
