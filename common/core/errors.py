"""The exception tree. Every message names the cause and, where there is one, the remedy."""

import sys

from common.core.messages import Message, Setting


class MlcfError(Exception):
    """Anything that the user can put right. The command prints it and exits with 2.

    `message` holds the settings that it names as data: see `common.core.messages`.
    """

    def __init__(self, message: str = "", *details: object) -> None:
        # An error that is raised while another is handled often quotes it.
        self.message = Message(message, message_of(sys.exception()))
        super().__init__(self.message, *details)

    @property
    def settings(self) -> list[Setting]:
        return self.message.settings


def message_of(error: BaseException | None) -> str:
    """`str(error)`, as a `Message` if it is one of ours."""
    return error.message if isinstance(error, MlcfError) else str(error)


class SettingsError(MlcfError, ValueError):
    """An option is out of range or does not suit the codec."""


class DataError(MlcfError, ValueError):
    """CSI cannot be read, or does not fit the model."""


class ModelError(MlcfError, ValueError):
    """A model file or encoder half is damaged or of an unknown kind."""


class ReportError(MlcfError, ValueError):
    """A report or its payload is malformed."""


class MissingBaseError(ReportError):
    """A report builds on an earlier one that the decoder does not hold. The UE recovers by starting afresh."""


class TrainingError(MlcfError):
    """Training gave no usable model."""


class LinkError(MlcfError):
    """The base station cannot be reached, or refused a request."""

    def __init__(self, message: str, *, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
