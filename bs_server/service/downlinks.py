"""What a cell tells its UEs to expect of the downlink, for their CQI and their choice of rank."""

from pydantic_core import from_json, to_json

from bs_server.store import Store
from common.core.types import Json


class Downlinks:
    """It follows the cell's last precoding, but for an SNR that the operator has fixed."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def get(self, cell: str) -> Json | None:
        return _read(await self._store.get("downlink", cell)) or None

    async def fixed_snr_db(self, cell: str) -> float | None:
        told = await self.get(cell)
        return told["snr_db"] if told and told.get("fixed") else None

    async def follow(self, cell: str, snr_db: float, ues: int, path_loss: bool) -> None:
        def change(document: bytes | None) -> bytes:
            told = _read(document)
            snr = {} if told.get("fixed") else {"snr_db": snr_db}
            return to_json(told | snr | {"ues": ues, "path_loss": path_loss})

        await self._store.update("downlink", cell, change)

    async def fix_snr(self, cell: str, snr_db: float | None) -> None:
        """None lets go of it."""

        def change(document: bytes | None) -> bytes | None:
            if snr_db is None:
                return None if _read(document).get("fixed") else document
            return to_json({"ues": 1, "path_loss": True} | _read(document) | {"snr_db": snr_db, "fixed": True})

        await self._store.update("downlink", cell, change)


def _read(document: bytes | None) -> Json:
    return dict(from_json(document or b"{}"))
