"""A network that keeps running on a base station, for its dashboard."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from emulator.network.contenders import Contender
from emulator.network.links import Lease
from emulator.network.plan import NetworkPlan
from emulator.network.simulation import Simulation, http_cells


def watch(
    plan: NetworkPlan,
    lease: Lease,
    entered: Sequence[Contender],
    files_per_s: float | None,
    announce: Callable[[str], None],
) -> None:
    """Run one drop with the first of `entered` until Ctrl-C. The others' models are there to be activated.

    `announce` gets the dashboard's address once there is something to see.
    """
    with lease.opened() as operator, suppress(KeyboardInterrupt):
        for contender in entered:
            lease.lend(operator, contender)
        cells = http_cells(plan, operator, lease, entered[0], is_watched=True)
        simulation = Simulation(plan, entered[0], 0, files_per_s, cells)
        simulation.step()
        announce(f"{operator.shown_url}/?cell={cells.names[0]}")
        while True:
            simulation.step()
