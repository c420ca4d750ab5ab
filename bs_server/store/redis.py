"""The shared store: Redis or Valkey, for any number of replicas. Every change is one atomic script.

mlcf:format                          the format version
mlcf:documents:KIND, mlcf:revisions  hashes by key and by kind
mlcf:blob:KEY                        a list of chunks
mlcf:FIELD:CELL                      hashes by UE, FIELD being slot, reports, summary, report or truth
mlcf:totals                          a hash by cell
"""

import asyncio
import os
import re
import secrets
import tempfile
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgpack
from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from bs_server.errors import MisconfiguredError, NotFoundError, RefusalError, StorageFullError, UnavailableError
from bs_server.store.base import (
    DEPARTURES,
    FORMAT_VERSION,
    Latest,
    Store,
    StoringOutcome,
    UeRow,
    cell_is_full,
    kind_is_full,
)
from common.core.errors import SettingsError

_CHUNK_BYTES = 2**20
_TIMEOUT_S = 3
_PASSING = ("BUSY", "NOREPLICAS", "UNBLOCKED", "max number of clients")
_UE_FIELDS = ("slot", "reports", "summary", "report", "truth")

# An empty string stands for no document.
_SWAP = """
local kind, key, old, new, limit = unpack(ARGV)
if (redis.call('HGET', KEYS[1], key) or '') ~= old then return 0 end
if new == '' then redis.call('HDEL', KEYS[1], key)
elseif old == '' and limit ~= '0' and redis.call('HLEN', KEYS[1]) >= tonumber(limit) then return -1
else redis.call('HSET', KEYS[1], key, new) end
redis.call('HINCRBY', KEYS[2], kind, 1)
return 1
"""
_READ_UE = """
local row = {}
for field = 1, #KEYS do row[field] = redis.call('HGET', KEYS[field], ARGV[1]) end
return row
"""
_ATTACH = """
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 0 then
  if redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[2]) then return false end
  redis.call('HSET', KEYS[1], ARGV[1], '-1')
end
"""
# The last key is that of the revisions. An empty slot stands for any.
_DETACH = """
local detached = {}
for at = 2, #ARGV, 2 do
  local ue, slot = ARGV[at], redis.call('HGET', KEYS[1], ARGV[at])
  if slot and (ARGV[at + 1] == '' or ARGV[at + 1] == slot) then
    for field = 1, #KEYS - 1 do redis.call('HDEL', KEYS[field], ue) end
    detached[#detached + 1] = ue
  end
end
if #detached > 0 then redis.call('HINCRBY', KEYS[#KEYS], ARGV[1], 1) end
return detached
"""
# Deleting a key that never exists needs all that a write needs, and leaves no trace. A cluster refuses several keys.
_TRY_WRITING = """
for at = 2, #KEYS do redis.call('HLEN', KEYS[at]) end
return redis.call('DEL', KEYS[1])
"""
_READ_ALL = """
local hashes = {}
for field = 1, #KEYS do hashes[field] = redis.call('HGETALL', KEYS[field]) end
return cmsgpack.pack(hashes)
"""
_READ_UES = """
local rows = {}
for at = 1, #ARGV do
  rows[at] = {}
  for field = 1, #KEYS do rows[at][field] = redis.call('HGET', KEYS[field], ARGV[at]) end
end
return cmsgpack.pack(rows)
"""
_PUT_REPORTS = """
local outcomes = {}
for at = 2, #ARGV, 5 do
  local ue, slot = ARGV[at], tonumber(ARGV[at + 1])
  local known = tonumber(redis.call('HGET', KEYS[1], ue))
  local outcome = not known and 'unattached' or slot == known and 'duplicate' or slot < known and 'stale' or 'stored'
  if outcome == 'stored' then
    redis.call('HSET', KEYS[1], ue, ARGV[at + 1])
    redis.call('HINCRBY', KEYS[2], ue, 1)
    for field = 3, 5 do redis.call('HSET', KEYS[field], ue, ARGV[at + field - 1]) end
    redis.call('HINCRBY', KEYS[6], ARGV[1], 1)
  end
  outcomes[#outcomes + 1] = outcome
end
return outcomes
"""
_ADD_CHUNK = """
local count = redis.call('RPUSH', KEYS[1], ARGV[1])
redis.call('EXPIRE', KEYS[1], 600)
return count
"""
_PUBLISH_BLOB = """
if redis.call('LLEN', KEYS[1]) ~= tonumber(ARGV[1]) then return 0 end
redis.call('RENAME', KEYS[1], KEYS[2])
return redis.call('PERSIST', KEYS[2])
"""


class RedisStore(Store):
    def __init__(self, url: str, *, allow_eviction: bool = False) -> None:
        try:
            # No retries: a swap that is repeated after its answer was lost would report a false conflict.
            pool = BlockingConnectionPool.from_url(
                re.sub("^valkey", "redis", url),
                max_connections=32,
                timeout=_TIMEOUT_S,
                socket_timeout=_TIMEOUT_S,
                socket_connect_timeout=_TIMEOUT_S,
                retry=Retry(NoBackoff(), 0),
            )
            pool.make_connection()  # type: ignore[no-untyped-call]  # it meets unknown options, and connects later
        except (ValueError, TypeError, exceptions.RedisError):  # whose words may quote a part of the password
            raise SettingsError(
                "--redis is not a usable URL: check its port and options, and percent-encode any / ? # in the password"
            ) from None
        self._allow_eviction = allow_eviction
        self._redis: Any = Redis.from_pool(pool)
        self._format_checked = False
        self.scratch_root = Path(tempfile.gettempdir()) / f"mlcf-scratch-{os.getuid()}"

    async def close(self) -> None:
        await self._redis.aclose()

    async def check(self) -> None:
        await self._script(_TRY_WRITING, ["mlcf:never", "mlcf:revisions", "mlcf:totals", "mlcf:documents:cells"])
        memory = {}
        with suppress(MisconfiguredError):  # all the work can be done without INFO, which some services take away
            memory = await self._call("INFO", "memory")
        # The volatile policies take only keys that expire: unfinished uploads, whose loss is noticed.
        policy = memory.get("maxmemory_policy", "")
        if memory.get("maxmemory") and policy.startswith("allkeys") and not self._allow_eviction:
            raise MisconfiguredError(
                f"Redis has the maxmemory-policy {policy}, under which it drops models and cells when it is full: "
                "set it to noeviction, or accept such losses with MLCF_ALLOW_EVICTION=true"
            )

    async def get(self, kind: str, key: str) -> bytes | None:
        value: bytes | None = await self._call("HGET", f"mlcf:documents:{kind}", key)
        return value

    async def documents(self, kind: str) -> dict[str, bytes]:
        return (await self._read_all(f"mlcf:documents:{kind}"))[0]

    async def swap(
        self, kind: str, key: str, old: bytes | None, new: bytes | None, *, limit: int | None = None
    ) -> bool:
        keys = [f"mlcf:documents:{kind}", "mlcf:revisions"]
        result = await self._script(_SWAP, keys, kind, key, old or b"", new or b"", limit or 0)
        if result < 0:
            raise kind_is_full(kind, limit)
        return bool(result)

    async def revision(self, kind: str) -> int:
        return int(await self._call("HGET", "mlcf:revisions", kind) or 0)

    async def put_blob(self, key: str, source: Path) -> None:
        partial, count = f"mlcf:partial:{secrets.token_hex(8)}", 0
        with source.open("rb") as file:
            while (chunk := file.read(_CHUNK_BYTES)) or not count:
                await self._script(_ADD_CHUNK, [partial], chunk)
                count += 1
        if not await self._script(_PUBLISH_BLOB, [partial, f"mlcf:blob:{key}"], count):
            raise UnavailableError("Redis lost a part of the upload: send it again")

    @asynccontextmanager
    async def blob(self, key: str) -> AsyncIterator[Path]:
        self.scratch_root.mkdir(mode=0o700, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=self.scratch_root, prefix=f"{os.getpid()}-") as file:
            for position in range(max(1, await self._call("LLEN", f"mlcf:blob:{key}"))):
                chunk = await self._call("LINDEX", f"mlcf:blob:{key}", position)
                if chunk is None:
                    raise NotFoundError(f"the content of {key} is missing from Redis")
                file.write(chunk)
            file.flush()
            yield Path(file.name)

    async def delete_blob(self, key: str) -> None:
        await self._call("UNLINK", f"mlcf:blob:{key}")

    async def attach(self, cell: str, ue: str, *, limit: int) -> UeRow:
        fields = await self._script(_ATTACH + _READ_UE, _keys(cell)[:3], ue, limit)
        if not fields:
            raise cell_is_full(limit)
        return _row(ue, *fields)

    async def detach_many(self, cell: str, ues: Mapping[str, int | None]) -> list[str]:
        pairs = [part for ue, slot in ues.items() for part in (ue, "" if slot is None else slot)]
        return [ue.decode() for ue in await self._script(_DETACH, [*_keys(cell), "mlcf:revisions"], DEPARTURES, *pairs)]

    async def ues(self, cell: str) -> list[UeRow]:
        slots, reports, summaries = await self._read_all(*_keys(cell)[:3])
        return [_row(ue, slots[ue], reports.get(ue), summaries.get(ue)) for ue in sorted(slots)]

    async def ue(self, cell: str, ue: str) -> UeRow | None:
        fields = await self._script(_READ_UE, _keys(cell)[:3], ue)
        return _row(ue, *fields) if fields[0] else None

    async def put_reports(self, cell: str, reports: Sequence[Latest]) -> list[StoringOutcome]:
        fields = [field for new in reports for field in (new.ue, new.slot, new.summary, new.report, new.truth)]
        outcomes = await self._script(_PUT_REPORTS, [*_keys(cell), "mlcf:totals"], cell, *fields)
        return [outcome.decode() for outcome in outcomes]

    async def latest_of(self, cell: str, ues: Sequence[str], *, with_truth: bool = True) -> list[Latest]:
        rows = _unpacked(await self._script(_READ_UES, _keys(cell)[: 4 + with_truth], *ues))
        return [Latest(ue, int(slot), *rest) for ue, (slot, _, *rest) in zip(ues, rows, strict=True) if rest[1]]

    async def totals(self, cell: str) -> tuple[int, int]:
        return await self._call("HLEN", _keys(cell)[0]), int(await self._call("HGET", "mlcf:totals", cell) or 0)

    async def _read_all(self, *keys: str) -> list[dict[str, bytes]]:
        hashes = _unpacked(await self._script(_READ_ALL, keys))
        return [{key.decode(): value for key, value in zip(flat[::2], flat[1::2], strict=True)} for flat in hashes]

    async def _script(self, script: str, keys: Sequence[str], *arguments: object) -> Any:
        return await self._call("EVAL", script, len(keys), *keys, *arguments)

    async def _call(self, *command: object) -> Any:
        with _honouring_cancellation():
            try:
                if not self._format_checked:
                    await self._check_format()
                return await self._redis.execute_command(*command)
            except (exceptions.RedisError, OSError) as error:
                # It may come back empty, and after a failover its name leads to another server.
                if isinstance(error, exceptions.ConnectionError | exceptions.ReadOnlyError):
                    self._format_checked = False
                    await self._redis.connection_pool.disconnect(inuse_connections=False)
                raise _refusal(error) from error

    async def _check_format(self) -> None:
        stored = await self._redis.get("mlcf:format")
        if stored is None:
            await self._redis.set("mlcf:format", FORMAT_VERSION, nx=True)
        elif not stored.isdigit():
            raise MisconfiguredError("the key mlcf:format in Redis is not ours: use another database, or empty this")
        elif int(stored) > FORMAT_VERSION:
            raise MisconfiguredError(f"Redis holds format {int(stored)}, newer than this release: upgrade mlcf-link")
        self._format_checked = True


@contextmanager
def _honouring_cancellation() -> Iterator[None]:
    """On Python 3.11 `asyncio.wait_for`, which the Redis client uses, drops a cancellation that meets its result."""
    task = asyncio.current_task()
    assert task
    requests = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > requests:
            raise asyncio.CancelledError


def _refusal(error: Exception) -> RefusalError:
    text = str(error)
    if isinstance(error, exceptions.OutOfMemoryError) or "MISCONF" in text:
        return StorageFullError(f"Redis is out of memory or disk: {error}")
    if isinstance(error, exceptions.AuthenticationError):
        return MisconfiguredError("Redis refuses the user name or password, or needs one: correct MLCF_REDIS")
    if isinstance(error, exceptions.ReadOnlyError) or "READONLY" in text:
        return MisconfiguredError("Redis is a read-only replica: point MLCF_REDIS at its primary")
    if isinstance(error, exceptions.NoPermissionError) or "can't run this command" in text or "ACL failure" in text:
        return MisconfiguredError("the Redis user lacks a permission: it must run scripts, and read and write mlcf:*")
    if "DB index" in text:
        return MisconfiguredError("Redis has no database of that number: correct the end of MLCF_REDIS")
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return MisconfiguredError("the certificate of Redis is not trusted: add ?ssl_ca_certs=FILE to MLCF_REDIS")
    if isinstance(error, exceptions.MasterDownError):
        return MisconfiguredError(f"Redis is a replica ({text:.200}): point MLCF_REDIS at its primary")
    if isinstance(error, exceptions.ClusterError | exceptions.AskError | exceptions.ClusterCrossSlotError):
        return MisconfiguredError(f"Redis is a node of a cluster ({text:.200}): point MLCF_REDIS at a single primary")
    if not isinstance(error, exceptions.ResponseError):  # its words may name the server, and anyone can read them
        return UnavailableError(f"Redis cannot be used ({type(error).__name__}): try again shortly")
    reason = text.partition(", with args")[0]
    if reason.startswith(_PASSING):
        return UnavailableError(f"Redis cannot be used now ({reason:.200}): try again shortly")
    return MisconfiguredError(
        f"Redis refuses a command ({reason:.200}), and trying again will not help: it must run scripts with EVAL, "
        "have its commands under their own names, and leave the keys mlcf:* to the base station"
    )


def _unpacked(answer: bytes) -> Any:
    """Long answers come as one msgpack string, which is read many times faster than Redis's own lists."""
    return msgpack.unpackb(answer, raw=True)


def _keys(cell: str) -> list[str]:
    return [f"mlcf:{field}:{cell}" for field in _UE_FIELDS]


def _row(ue: str, slot: bytes, reports: bytes | None, summary: bytes | None) -> UeRow:
    return UeRow(ue, int(slot), int(reports or 0), summary or b"")
