"""Where the base station keeps its state: SQLite in the data folder, or Redis."""

from bs_server.settings import Settings
from bs_server.store.base import Latest, Store, StoringOutcome, UeRow
from bs_server.store.sqlite import SqliteStore

__all__ = ["Latest", "Store", "StoringOutcome", "UeRow", "open_store"]


def open_store(settings: Settings) -> Store:
    if not settings.redis:
        return SqliteStore(settings.data_dir)
    from bs_server.store.redis import RedisStore

    return RedisStore(settings.redis, allow_eviction=settings.allow_eviction)
