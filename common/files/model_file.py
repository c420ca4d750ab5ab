"""The model file: one msgpack map of plain arrays."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, cast

from common.codecs.registry import is_wrapped
from common.core.atomic import write_atomically
from common.core.errors import ModelError, SettingsError
from common.core.packing import pack, require_plain, unpack
from common.feedback.model import Model

if TYPE_CHECKING:
    from common.codecs.external.codec import WrappedCodec

FORMAT_VERSION = 1
MAX_MODEL_BYTES = 2**28
_MAGIC = pack("format") + pack("mlcf-model")


def is_model_file(path: str | os.PathLike[str]) -> bool:
    """Whether the file starts as a model file does. It may still be damaged further on."""
    with Path(path).open("rb") as file:
        return file.read(1 + len(_MAGIC))[1:] == _MAGIC


def _storable(model: Model) -> Model:
    """`model`, or for wrapped PyTorch modules a model of their ONNX graphs, which has another id."""
    if not is_wrapped(model.spec.codec):
        return model
    graphs = cast("WrappedCodec", model.codec).exported(model.spec)
    options = model.training["options"] | {"codec": graphs.spec.codec}
    return Model.from_learned(graphs, model.training | {"options": options}, model.rank_losses)


def model_to_bytes(model: Model) -> bytes:
    """The content of the model's file."""
    model = _storable(model)
    content = {"training": model.training, "encoder": model.encoder_half, "decoder": model.decoder_half}
    return pack({"format": "mlcf-model", "version": FORMAT_VERSION, "id": model.id, **content})


def model_from_bytes(data: bytes) -> Model:
    """The inverse of `model_to_bytes`. It checks both halves and the id, and raises `ModelError` for any fault."""
    if not data.startswith(_MAGIC, 1):
        raise ModelError("this is not a model file; `mlcf train` makes one")
    try:
        fields = unpack(data)
        require_plain(fields, binary=True)
    except ValueError as error:
        raise ModelError(f"the model file is cut short or damaged: {error}") from error
    match fields:
        case {"version": int(version)} if version > FORMAT_VERSION:
            raise ModelError(f"the model file has format {version}, newer than this release: upgrade mlcf-link")
        case {"version": 1, "id": name, "training": dict(training), "encoder": bytes(first), "decoder": bytes(second)}:
            try:
                require_plain(training)
                model = Model(first, second, training)
                _ = model.encoder  # checks the encoder's arrays now, and not first at a UE
            except (SettingsError, ValueError) as error:
                raise ModelError(str(error)) from error
            if model.id != name:
                raise ModelError("the model file is damaged: its content does not match its id")
            return model
    raise ModelError("the model file is damaged: a part is missing")


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write the model's file, whole or not at all."""
    with write_atomically(path) as file:
        file.write(model_to_bytes(model))


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file of this or any earlier release. Loading runs no code from the file."""
    try:
        if not is_model_file(path):
            raise ModelError("this is not a model file; `mlcf train` makes one")
        if Path(path).stat().st_size > MAX_MODEL_BYTES:
            raise ModelError(f"a model file may have at most {MAX_MODEL_BYTES >> 20} MiB")
        return model_from_bytes(Path(path).read_bytes())
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from error
