"""Training settings that are checked against the installed codecs."""

from typing import Any, Self

from pydantic import GetJsonSchemaHandler, ValidationError, model_validator
from pydantic_core import CoreSchema, InitErrorDetails

from common.codecs.options import CodecOptions, TrainSettings
from common.codecs.registry import get_codec, option_owners
from common.core.errors import SettingsError
from common.core.packing import require_plain
from common.core.types import Json


class TrainOptions(TrainSettings):
    """What to train: the fields of `TrainSettings`, and beside them the codec's own, as in `TrainOptions(ratio="1/8")`.

    An option of another codec is checked and kept, so that one set of options can serve a comparison. `warnings` names
    those that the chosen codec ignores.
    """

    def changed(self, **changes: Any) -> "TrainOptions":
        """These options with `changes`, checked again, and without the fields that a subclass adds."""
        general = self.model_dump(include=set(TrainOptions.model_fields))
        return TrainOptions(**general | self._given(with_extra=False) | changes)

    def suggesting(self, **facts: Any) -> "TrainOptions":
        """With these `facts` added, such as the ports of a generated panel."""
        return self.changed(facts={key: value for key, value in facts.items() if value is not None} | self.facts)

    @property
    def given_options(self) -> Json:
        """The codecs' own options that the user has set."""
        return self._given()

    def warnings(self) -> list[str]:
        """A sentence for each option that was moved from its default, but that the codec does not read."""
        return [f"the codec {self.codec} ignores the option {key}" for key in self.ignored()]

    def ignored(self) -> list[str]:
        """The names of the options in `warnings`."""
        codec, declared = get_codec(self.codec), _declared(self.codec)
        ignored = ["memory"] if self.memory and not codec.has_memory else []
        for key, value in self._given().items():
            if declared and key not in declared.model_fields:
                owners = option_owners().get(key, {}).values()
                ignored += [] if any(value == owner.model_fields[key].default for owner in owners) else [key]
        return ignored

    def __getattr__(self, name: str) -> Any:
        """Any codec's option can be read. One that was not given has its default."""
        try:
            return super().__getattr__(name)  # type: ignore[misc]
        except AttributeError:
            for owner in () if name.startswith(("_", "model_")) else option_owners().get(name, {}).values():
                return owner.model_fields[name].default
            raise

    @model_validator(mode="after")
    def _check_codec_options(self) -> Self:
        given, declared = self._given(with_extra=False), _declared(self.codec)
        checked = self.own(declared).model_dump(mode="json") if declared else {}
        for key in [key for key in given if key not in checked]:
            if owners := option_owners().get(key):
                checked[key] = (
                    next(iter(owners.values())).model_validate({key: given[key]}).model_dump(mode="json")[key]
                )
            elif _is_installed(self.codec):
                unknown = InitErrorDetails(type="extra_forbidden", loc=(key,), input=given[key])
                raise ValidationError.from_exception_data(type(self).__name__, [unknown])
            else:  # a stored request stays readable after its add-on is gone
                require_plain({key: given[key]})
        self.__pydantic_extra__ = given | checked
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: CoreSchema, handler: GetJsonSchemaHandler) -> Json:
        described = handler(schema)
        inner = handler.resolve_ref_schema(described)
        for key, owners in option_owners().items():
            forms = [owner.model_json_schema()["properties"][key] for owner in dict.fromkeys(owners.values())]
            help_text = f"{', '.join(owners)}: {forms[0].get('description', '')}"
            form = forms[0] if all(each == forms[0] for each in forms) else {"anyOf": forms}
            inner["properties"].setdefault(key, form | {"description": help_text})
        inner["additionalProperties"] = False
        return described


def _is_installed(codec: str) -> bool:
    try:
        get_codec(codec)
    except SettingsError:
        return False
    return True


def _declared(codec: str) -> type[CodecOptions] | None:
    return get_codec(codec).declared_options() if _is_installed(codec) else None
