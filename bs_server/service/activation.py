"""What an operator should know about a change of a cell's model."""

from collections import Counter

from bs_server.errors import NotFoundError
from bs_server.service.cells import CellRecord
from bs_server.service.models import Models
from bs_server.store import Store
from common.core.packing import unpack
from common.mimo.layers import highest_rank


async def misfit_warnings(store: Store, models: Models, cell: CellRecord) -> list[str]:
    """One sentence for each shape of CSI among the cell's UEs that its active model does not take, and one
    if some have too few antennas for its rank."""
    model = await models.describe(cell.active.model or "")
    rows = await store.ues(cell.active.cell)
    reported = [tuple(unpack(row.summary)["shape"]) for row in rows if row.summary]
    shapes = Counter(shape[1:] for shape in reported)
    takes = f"model {model['id']} takes {_in_words(model['subcarriers'], model['tx'])}"
    warnings = [
        f"{takes}, but {count} of the cell's UEs last reported {_in_words(subcarriers, tx)}: they cannot use it, "
        "and those that are running keep their earlier encoder"
        for (subcarriers, tx), count in shapes.items()
        if subcarriers != model["subcarriers"] or model["tx"] not in (None, tx)
    ]
    rank = cell.active.rank
    if rank != "auto" and (count := sum(highest_rank(shape) < rank for shape in reported)):
        warnings.append(
            f"rank {rank} needs {rank} antennas at each end, but {count} of the cell's UEs last reported fewer: they "
            "cannot use it, and those that are running keep their earlier setting"
        )
    if rows and not shapes and cell.history:  # no UE has told its shape, so the model before is the best guess
        try:
            before = await models.describe(cell.history[-1].model or "")
        except NotFoundError:
            return []
        if before["subcarriers"] != model["subcarriers"] or len({before["tx"], model["tx"]} - {None}) > 1:
            had = _in_words(before["subcarriers"], before["tx"])
            warnings.append(f"{takes}, but the model before it took {had}: the cell's UEs may be unable to use it")
    return warnings


def _in_words(subcarriers: int, tx: int | None) -> str:
    return f"{subcarriers} subcarriers" + (f" and {tx} tx antennas" if tx else "")
