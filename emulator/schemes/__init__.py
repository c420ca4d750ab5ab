"""Feedback schemes, for `compare`, `network` and scenarios: their names, their parts, and fitting them to budgets."""

from emulator.schemes.scheme import Entrant, Scheme, entrants

__all__ = ["Entrant", "Scheme", "entrants"]
