"""What the base station does, apart from HTTP."""

from bs_server.service.station import Station

__all__ = ["Station"]
