"""Refusals, each with its HTTP status. Any other `MlcfError` is a 422."""

from common.core.errors import MlcfError


class RefusalError(MlcfError):
    status: int


class MalformedError(RefusalError):
    status = 400


class UnauthorizedError(RefusalError):
    status = 401


class ForbiddenError(RefusalError):
    status = 403


class NotFoundError(RefusalError):
    status = 404


class TooSlowError(RefusalError):
    status = 408


class ConflictError(RefusalError):
    status = 409


class TooLargeError(RefusalError):
    status = 413


class UnusableError(RefusalError):
    status = 422


class BusyError(RefusalError):
    status = 429


class HeadTooLargeError(RefusalError):
    status = 431


class InternalError(RefusalError):
    status = 500


class UnavailableError(RefusalError):
    status = 503


class StorageFullError(RefusalError):
    status = 507


class MisconfiguredError(UnavailableError):
    """The store answers but is unfit for use, which will not pass until someone repairs it or changes a setting."""
