"""The base station's settings. Each is a flag of `mlcf serve` or an `MLCF_*` variable."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import unquote

from pydantic import Field, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from common.feedback.api import is_loopback


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="MLCF_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Path("mlcf-data")
    workers: int = Field(1, ge=1, le=64)
    redis: str | None = Field(None, repr=False)
    token: str | None = Field(None, repr=False)
    allow_anonymous: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = []
    bootstrap: bool = False
    allow_eviction: bool = False
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["info", "warning", "error"] = "info"

    # Over the whole store.
    max_cells: int = Field(1024, ge=1)
    max_ues: int = Field(4096, ge=1, description="in each cell")
    max_models: int = Field(256, ge=1)
    max_datasets: int = Field(64, ge=1)
    max_jobs: int = Field(8, ge=1, description="queued or running")
    max_dataset_bytes: int = Field(2**31, ge=1)
    max_training_seconds: float = Field(3600, gt=0)
    # For each worker.
    max_streams: int = Field(16_384, ge=1)
    max_connections: int = Field(40_000, ge=1)
    max_requests: int = Field(1024, ge=1, description="in progress at once")
    max_cache_bytes: int = Field(2**27, ge=0, description="of decoded reports, kept for the scheduler")
    max_body_bytes: int = Field(2**24, ge=1024)

    @property
    def secrets(self) -> list[str]:
        """What no message may show: the token, and the password in the Redis URL."""
        found = re.findall(r"://[^:]*:(.*)@|password=([^&]*)", self.redis or "")
        passwords = [password for pair in found for password in pair]
        return [secret for secret in (self.token, *passwords, *map(unquote, passwords)) if secret]

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, value: object) -> object:
        return [host.strip().lower() for host in value.split(",") if host.strip()] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if self.token is not None and not (self.token and all("!" <= letter <= "~" for letter in self.token)):
            raise ValueError("MLCF_TOKEN must be printable ASCII without spaces")
        if self.redis and not self.redis.startswith(("redis://", "rediss://", "valkey://", "valkeys://", "unix://")):
            raise ValueError("--redis must be a URL such as redis://localhost:6379/0 or valkey://localhost")
        if not (is_loopback(self.host) or self.token or self.allow_anonymous):
            raise ValueError(
                f"on {self.host} anyone who can reach the port could use the base station: "
                "set MLCF_TOKEN, or opt out with --allow-anonymous"
            )
        return self
