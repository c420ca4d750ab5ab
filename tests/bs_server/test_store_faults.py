"""Stores that are old, misconfigured, or interrupted."""

import asyncio
import re
from contextlib import suppress

import pytest
import redis

from bs_server import Settings
from bs_server.errors import MisconfiguredError
from bs_server.service.station import _forever
from bs_server.store import Latest, open_store
from bs_server.store.base import DEPARTURES
from common import SettingsError
from tests.helpers import mlcf
from tests.servers import RedisServer, free_port

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as server, redis.Redis.from_url(server.url) as server.admin:
        yield server


async def checked(**settings):
    store = open_store(Settings(**settings))
    try:
        await store.check()
    finally:
        await store.close()


async def test_every_upsert_names_its_conflict_as_sqlite_3_34_demands(tmp_path):
    store, statements = open_store(Settings(data_dir=tmp_path)), []
    store._db.set_trace_callback(statements.append)
    await store.put("kind", "a", b"1")
    await store.attach("cell", "a", limit=1)
    await store.detach("cell", "a")
    await store.close()
    assert set(re.findall(r"ON CONFLICT (.)", " ".join(statements))) == {"("}


@pytest.mark.parametrize("on_redis", [False, True])
async def test_a_ue_that_has_just_reported_is_not_detached_for_its_silence(tmp_path, server, on_redis):
    store = open_store(Settings(data_dir=tmp_path, redis=server.url if on_redis else None))
    for ue in "abc":
        await store.attach("cell", ue, limit=3)
    await store.put_reports("cell", [Latest(ue, 2**53 - 1, b"s", b"r") for ue in "ab"])
    assert await store.detach_many("cell", {"a": 4, "x": None}) == []
    assert await store.revision(DEPARTURES) == 0
    assert await store.detach_many("cell", {"a": -1, "b": 2**53 - 1, "c": -1}) == ["b", "c"]
    assert (await store.revision(DEPARTURES), await store.totals("cell")) == (1, (1, 2))
    await store.close()


async def test_an_evicting_redis_is_refused(server):
    server.admin.config_set("maxmemory-policy", "allkeys-lru")
    await checked(redis=server.url)  # without a limit nothing is ever evicted
    server.admin.config_set("maxmemory", "100mb")
    with pytest.raises(MisconfiguredError, match="noeviction"):
        await checked(redis=server.url)
    await checked(redis=server.url, allow_eviction=True)
    server.admin.config_set("maxmemory-policy", "volatile-lru")
    await checked(redis=server.url)


async def test_a_read_only_redis_is_not_healthy(server):
    await checked(redis=server.url)
    server.admin.execute_command("ACL", "SETUSER", "reader", "on", ">word", "~*", "+@all", "-@write")
    with pytest.raises(MisconfiguredError, match="permission"):
        await checked(redis=server.url.replace("//", "//reader:word@"))
    server.admin.replicaof("127.0.0.1", server.port)  # of itself, so that it calls no other server
    with pytest.raises(MisconfiguredError, match="read-only"):
        await checked(redis=server.url)


async def test_a_wrong_password_or_url_is_named_and_not_shown(server):
    server.admin.config_set("requirepass", "right-word")
    await checked(redis=server.url.replace("redis://", "valkey://:right-word@"))
    with pytest.raises(MisconfiguredError, match="password"):
        await checked(redis=server.url)
    with pytest.raises(MisconfiguredError, match="database"):
        await checked(redis=server.url.replace("//", "//:right-word@") + "99")
    with pytest.raises(SettingsError, match="percent-encode") as refusal:
        await checked(redis=server.url.replace("//", "//:wrong/word@"))
    printed = mlcf("serve", "--port", free_port(), "--redis", server.url.replace("//", "//:wrong-word@"), status=2)
    assert "password" in printed.stderr
    assert "wrong" not in printed.stderr + str(refusal.value)


async def test_a_cancellation_ends_a_loop_over_redis_at_whatever_moment_it_comes(server):
    store = open_store(Settings(redis=server.url))

    async def poll():
        for _ in range(50):
            await store.revision("cells")

    for turns in range(100):
        task = asyncio.create_task(poll())
        for _ in range(turns):
            await asyncio.sleep(0)
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task
    await store.close()


async def test_a_background_loop_ends_even_if_its_cancellation_is_swallowed():
    async def turn():
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(60)

    task = asyncio.create_task(_forever(turn))
    await asyncio.sleep(0)
    task.cancel()
    assert not (await asyncio.wait([task], timeout=5))[1]
