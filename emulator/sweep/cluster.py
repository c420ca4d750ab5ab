"""Tasks on a Dask cluster, whose workers need the same mlcf-link installed."""

import warnings
from dataclasses import replace
from typing import Any

from common.codecs.shipping import Shipment
from common.core.errors import LinkError, SettingsError
from common.core.messages import setting
from emulator.sweep.store import code_fingerprint, source_digest
from emulator.sweep.task import Task, perform_for

_PATIENCE_S = 10


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, Future
            from distributed.comm import CommClosedError, get_address_host_port
        except ImportError:
            raise SettingsError(f"{setting('cluster')} needs Dask: pip install 'mlcf-link[cluster]'") from None
        try:
            get_address_host_port(address)  # a client that fails on a malformed address cannot be closed
            self._client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise LinkError(f"no Dask scheduler answers at {address}: {error}") from error
        self._future_type: type = Future
        self._closed = CommClosedError, ConnectionError
        self.fingerprint = ""
        """The workers' `code_fingerprint`, once `require_workers` has asked them. The caller's own may differ."""

    def require_workers(self) -> None:
        """Wait for the first worker, which a batch system may be slow to start, and check those that are there."""
        answers: dict[str, Any] = {}
        while not answers:
            self._client.wait_for_workers(1)
            try:
                answers = self._client.run(_installation, on_error="return")
            except Exception as error:
                answers = {"": error}
            # A worker that leaves while it is asked has no say.
            answers = {worker: answer for worker, answer in answers.items() if not isinstance(answer, self._closed)}
        for worker, answer in answers.items():
            if isinstance(answer, Exception):
                raise SettingsError(f"the cluster's workers need mlcf-link installed: one said {answer!r:.200}")
            if answer[0] != source_digest():
                raise SettingsError(f"the worker {worker} runs another version of mlcf-link: install the same one")
        workers = {fingerprint: worker for worker, (_, fingerprint) in answers.items()}
        if len(workers) > 1:
            raise SettingsError(
                f"the workers {' and '.join(list(workers.values())[:2])} differ in their numerical libraries or "
                "add-on codecs, so a result would depend on which of them made it: install the same on all"
            )
        (self.fingerprint,) = workers

    def share(self, value: Any) -> Any:
        """As a task, which the scheduler can run again. Scattered data would be lost with the worker that holds it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_unsealed, _Sealed(value), pure=False)

    def perform(self, task: Task) -> bytes | str:
        # Dask resolves shared values only where it sees them, and it takes apart whatever containers it sees.
        shared = {place: value for place, value in enumerate(task.arguments) if isinstance(value, self._future_type)}
        bare = replace(task, arguments=tuple(None if p in shared else v for p, v in enumerate(task.arguments)))
        sealed = _Sealed((Shipment(task.codec), bare))
        try:
            future = self._client.submit(_perform, source_digest(), self.fingerprint, sealed, shared, pure=False)
            outcome: bytes | str = future.result()
        except Exception as error:
            return f"the cluster lost it: {error!r:.300}"
        return outcome

    def stop(self) -> None:
        self._client.close()


class _Sealed:
    def __init__(self, content: Any) -> None:
        self.content = content


def _unsealed(sealed: _Sealed) -> Any:
    return sealed.content


def _installation() -> tuple[str, str]:
    return source_digest(), code_fingerprint()


def _perform(source: str, fingerprint: str, sealed: _Sealed, shared: dict[int, Any]) -> bytes | str:
    task: Task = sealed.content[1]
    arguments = tuple(shared.get(place, value) for place, value in enumerate(task.arguments))
    return perform_for(source, replace(task, arguments=arguments), fingerprint)
