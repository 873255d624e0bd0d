"""The client of a fracable service: the library's verbs, run on another machine."""

from fracable.client.client import Client
from fracable.client.connection import ServiceError
from fracable.client.jobs import RemoteJob

__all__ = ["Client", "RemoteJob", "ServiceError"]
