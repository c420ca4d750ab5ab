"""Stores that are old, misconfigured, or interrupted."""

import asyncio
import re
import sqlite3
from contextlib import closing, nullcontext, suppress

import pytest
import redis

from bs_server import Settings
from bs_server.errors import MisconfiguredError
from bs_server.service.station import _forever
from bs_server.store import Latest, open_store
from bs_server.store.base import DEPARTURES
from common import SettingsError
from tests.helpers import mlcf
from tests.servers import RedisServer, Station, free_port, problem, until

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


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--rename-command", "INFO", ""], None),
        (["--rename-command", "EVAL", ""], "unknown command .EVAL"),
        (["--cluster-enabled", "yes", "--cluster-port", "{port}"], "node of a cluster"),
    ],
)
async def test_a_redis_that_can_never_work_gives_its_own_reason(tmp_path, options, reason):
    refusal = pytest.raises(MisconfiguredError, match=reason) if reason else nullcontext()
    with RedisServer(tmp_path, *(option.format(port=free_port()) for option in options)) as server, refusal:
        await checked(redis=server.url)


async def test_a_key_of_ours_that_holds_something_else_is_named(server):
    server.admin.set("mlcf:revisions", "x")
    with pytest.raises(MisconfiguredError, match="WRONGTYPE"):
        await checked(redis=server.url)
    server.admin.set("mlcf:format", "x")
    with pytest.raises(MisconfiguredError, match="mlcf:format"):
        await checked(redis=server.url)


def overwrite_the_ues(folder):
    """A table that no check of readiness writes to."""
    with closing(sqlite3.connect(folder / "state.sqlite3")) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE tbl_name = 'ues'"
        pages = db.execute(query).fetchall()
    with (folder / "state.sqlite3").open("r+b") as file:
        for page, size in pages:
            file.seek((page - 1) * size)
            file.write(b"\xaa" * size)


async def test_a_damaged_file_is_named_by_the_call_that_meets_it_and_by_the_check(tmp_path):
    await checked(data_dir=tmp_path)
    overwrite_the_ues(tmp_path)
    store = open_store(Settings(data_dir=tmp_path))
    for call in store.ues("cell"), checked(data_dir=tmp_path):
        with pytest.raises(MisconfiguredError, match=r"state\.sqlite3.*damaged.*backup"):
            await call
    await store.close()


def test_a_station_whose_file_is_damaged_stops_being_ready(tmp_path):
    with Station(tmp_path) as bs:
        bs.ok("PUT", "/v1/cells/default/ues/a")
        overwrite_the_ues(tmp_path)
        until(lambda: bs.http.get("/health/ready").status_code == 503)
        for path in "/health/ready", "/v1/cells/default/ues":
            assert "is damaged" in problem(bs.http.get(path), 503)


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
