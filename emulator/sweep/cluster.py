"""Tasks on a Dask cluster, whose workers need the same mlcf-link installed."""

from dataclasses import replace
from typing import Any

from common.core.errors import LinkError, SettingsError
from common.core.messages import setting
from emulator.sweep.store import source_digest
from emulator.sweep.task import Task, perform_for

_PATIENCE_S = 10


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, Future
            from distributed.comm import get_address_host_port
        except ImportError:
            raise SettingsError(f"{setting('cluster')} needs Dask: pip install 'mlcf-link[cluster]'") from None
        try:
            get_address_host_port(address)  # a client that fails on a malformed address cannot be closed
            self._client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise LinkError(f"no Dask scheduler answers at {address}: {error}") from error
        self._future_type: type = Future

    def require_workers(self) -> None:
        """Wait for the first worker, which a batch system may be slow to start, and check those that are there."""
        self._client.wait_for_workers(1)
        try:
            sources = self._client.run(source_digest)
        except Exception as error:
            raise SettingsError(f"the cluster's workers need mlcf-link installed: one said {error!r:.200}") from error
        if others := [worker for worker, source in sources.items() if source != source_digest()]:
            raise SettingsError(f"the worker {others[0]} runs another version of mlcf-link: install the same one")

    def share(self, value: Any) -> Any:
        return self._client.scatter([value], hash=False)[0]

    def perform(self, task: Task) -> bytes | str:
        # Dask resolves shared values only where it sees them, and it takes apart whatever containers it sees.
        shared = {place: value for place, value in enumerate(task.arguments) if isinstance(value, self._future_type)}
        bare = replace(task, arguments=tuple(None if p in shared else v for p, v in enumerate(task.arguments)))
        try:
            future = self._client.submit(_perform, source_digest(), _Sealed(bare), shared, pure=False)
            outcome: bytes | str = future.result()
        except Exception as error:
            return f"the cluster lost it: {error!r:.300}"
        return outcome

    def stop(self) -> None:
        self._client.close()


class _Sealed:
    def __init__(self, task: Task) -> None:
        self.task = task


def _perform(source: str, sealed: _Sealed, shared: dict[int, Any]) -> bytes | str:
    arguments = tuple(shared.get(place, value) for place, value in enumerate(sealed.task.arguments))
    return perform_for(source, replace(sealed.task, arguments=arguments))
