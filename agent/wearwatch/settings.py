"""The base of everything that is configured in a plant file."""

import ast
import inspect
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]


def nearest(word: str, valid: list[str]) -> str:
    """The valid spelling that a mistyped word most likely stands for."""
    return get_close_matches(word, valid, n=1, cutoff=0)[0]


@cache
def descriptions(settings: type[BaseModel]) -> dict[str, str]:
    """The docstring of each field, by its name.

    Pydantic can collect them too, but does so on import, which slows every command's start.
    """
    found = {name: f.description for name, f in settings.model_fields.items() if f.description}
    for owner in settings.__mro__[: settings.__mro__.index(BaseModel)]:
        with suppress(OSError, TypeError):  # a class from a notebook has no source file
            found = attribute_docstrings(inspect.getsource(owner)) | found
    return found


def attribute_docstrings(class_source: str) -> dict[str, str]:
    found = {}
    for pair in pairwise(ast.iter_child_nodes(ast.parse(textwrap.dedent(class_source)).body[0])):
        match pair:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = inspect.cleandoc(text)
    return found


def _add_descriptions(schema: dict[str, Any], settings: type[BaseModel]) -> None:
    for name, field in settings.model_fields.items():
        if text := descriptions(settings).get(name):
            schema["properties"].get(field.alias or name, {})["description"] = text


class Settings(BaseModel):
    """One table of a plant file. The reference manual is generated from its fields' docstrings."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, json_schema_extra=_add_descriptions
    )

    def __class_getitem__(cls, parameters: Any) -> type[BaseModel]:
        """Ignore type parameters at run time: pydantic would slowly build a class for each."""
        return cls

    def __getstate__(self) -> dict[Any, Any]:
        """Pickle only the fields: cached properties can be large, and are recomputed on demand."""
        fields = {name: self.__dict__[name] for name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy the settings, without cached properties that an update would make stale."""
        copied = super().model_copy(update=update, deep=deep)
        for name in copied.__dict__.keys() - type(self).model_fields.keys() if update else ():
            del copied.__dict__[name]
        return copied

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            valid = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in valid:
                    raise ValueError(
                        f"unknown key {key!r}; the nearest valid key is {nearest(key, valid)!r}"
                    )
        return table
