"""What every model of the document shares: strict keys, and errors that name their field."""

import difflib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

Path = tuple[str | int, ...]
Fault = tuple[Path, str]

_MOST_SUGGESTIONS = 50


def invalid(message: str, kind: str = "value_error") -> PydanticCustomError:
    # The message goes in as a value, because users' text may hold braces.
    return PydanticCustomError(kind, "{message}", {"message": message.encode(errors="replace").decode()})


def refuse(faults: Iterable[Fault]) -> None:
    """Raise one error for each fault, at its path below the value being validated."""
    details = [InitErrorDetails(type=invalid(message), loc=path, input=None) for path, message in faults]
    if details:
        raise ValidationError.from_exception_data("Problem", details)


def dotted(path: Path) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        try:
            return validate(data)
        except ValidationError as error:
            details = []
            for index, entry in enumerate(error.errors(include_url=False, include_context=False)):
                message, path = entry["msg"], entry["loc"]
                if entry["type"] == "extra_forbidden" and len(path) == 1:
                    message = cls._unknown_key(str(path[0])) if index < _MOST_SUGGESTIONS else "unknown key"
                elif entry["type"] == "model_type" and not path:
                    message = f"should be an object with keys among {', '.join(cls.model_fields)}"
                details.append(InitErrorDetails(type=invalid(message, entry["type"]), loc=path, input=None))
            raise ValidationError.from_exception_data(cls.__name__, details, hide_input=True) from None

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        close = difflib.get_close_matches(key[:40].lower(), cls.model_fields, n=1, cutoff=0.5)
        advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(cls.model_fields)}"
        return f"unknown key {key[:40]!r}; {advice}"

    def __eq__(self, other: object) -> bool:
        """As pydantic's, but arrays compare whole."""
        if type(other) is not type(self):
            return NotImplemented
        return all(
            np.array_equal(mine, theirs) if np.ndarray in (type(mine), type(theirs)) else mine == theirs
            for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )
