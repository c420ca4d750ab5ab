"""One contract for both stores."""

import asyncio

import pytest

from bs_server import Settings
from bs_server.errors import NotFoundError
from bs_server.store import Latest, UeRow, open_store
from bs_server.store.base import LimitError
from tests.servers import RedisServer

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(params=["sqlite", "redis"])
def settings(request, tmp_path):
    if request.param == "sqlite":
        yield Settings(data_dir=tmp_path)
    else:
        with RedisServer(tmp_path) as redis:
            yield Settings(redis=redis.url)


@pytest.fixture
async def store(settings):
    store = open_store(settings)
    yield store
    await store.close()


async def test_swap_is_conditional_and_moves_the_revision(store):
    assert await store.swap("kind", "a", None, b"1")
    revision = await store.revision("kind")
    assert not await store.swap("kind", "a", None, b"2")
    assert not await store.swap("kind", "a", b"0", b"2")
    assert await store.swap("other", "a", None, b"\0\xff")
    assert (await store.documents("kind"), await store.revision("kind")) == ({"a": b"1"}, revision)
    assert await store.swap("kind", "a", b"1", None)
    assert await store.get("kind", "a") is None
    assert await store.revision("kind") != revision


async def test_a_limit_refuses_only_new_documents(store):
    await store.put("kind", "a", b"1", limit=1)
    await store.put("kind", "a", b"2", limit=1)
    with pytest.raises(LimitError):
        await store.put("kind", "b", b"1", limit=1)
    assert await store.documents("kind") == {"a": b"2"}


async def test_two_writers_lose_no_update(store, settings):
    other = open_store(settings)
    await asyncio.gather(*(s.update("kind", "a", lambda old: (old or b"") + b"x") for s in [store, other] * 15))
    await other.close()
    assert await store.get("kind", "a") == b"x" * 30


async def test_blobs(store, tmp_path):
    content = bytes(range(251)) * 10_000
    for _ in range(2):
        (tmp_path / "source").write_bytes(content)
        await store.put_blob("key", tmp_path / "source")
    async with store.blob("key") as path:
        assert path.read_bytes() == content
    await store.delete_blob("key")
    with pytest.raises(NotFoundError):
        async with store.blob("key"):
            pass


async def test_only_later_reports_of_attached_ues_are_kept(store):
    name, last = "ü:'<b>", 2**53 - 1
    assert await store.attach("cell", name, limit=9) == UeRow(name, -1, 0, b"")
    assert await store.latest("cell", name) is None
    reports = [
        Latest(name, slot, b"s", bytes([n]), b"t" * (n == 0)) for n, slot in enumerate([last - 1, last, last, 3])
    ]
    outcomes = await store.put_reports("cell", [*reports, Latest("stranger", 1, b"s", b"r")])
    assert outcomes == ["stored", "stored", "duplicate", "stale", "unattached"]
    assert await store.put_reports("elsewhere", reports[:1]) == ["unattached"]
    assert await store.put_reports("cell", []) == []
    assert await store.latest("cell", name) == reports[1]
    assert await store.attach("cell", name, limit=1) == await store.ue("cell", name) == UeRow(name, last, 2, b"s")


async def test_detaching_frees_a_place_and_keeps_the_total(store):
    for ue in "ba":
        await store.attach("cell", ue, limit=2)
    await store.put_reports("cell", [Latest("a", 0, b"s", b"r")])
    assert [row.ue for row in await store.ues("cell")] == ["a", "b"]
    with pytest.raises(LimitError):
        await store.attach("cell", "c", limit=2)
    assert [await store.detach("cell", "a"), await store.detach("cell", "a")] == [True, False]
    assert await store.totals("cell") == (1, 1)
    assert await store.attach("cell", "a", limit=2) == UeRow("a", -1, 0, b"")
