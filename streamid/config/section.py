"""A group of settings that explains its own mistakes."""

import reprlib
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from streamid.errors import ConfigError


class Section(BaseModel):
    """Base of all settings. A field's description completes the sentence "it accepts ..."."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def checked(cls, values: object, table: str = "") -> Self:
        """Build from `values`, or raise a ConfigError that names each wrong key, under `table` if given."""
        if not isinstance(values, Mapping):
            raise ConfigError(f"{table} is {reprlib.repr(values)}; it accepts a table, written as [{table}]")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            keys = dict.fromkeys(str(problem["loc"][0]) for problem in error.errors())
            raise ConfigError(". ".join(cls._explain(key, values, table) for key in keys)) from None

    @classmethod
    def _explain(cls, key: str, values: Mapping[str, Any], table: str) -> str:
        path = f"{table}.{key}" if table else key
        if key in cls.model_fields:
            given = _SHORT.repr(values[key]) if key in values else "missing"
            return f"{path} is {given}; it accepts {cls.model_fields[key].description}"
        guess = "".join(f" (did you mean {near}?)" for near in get_close_matches(key.lower(), cls.model_fields, 1))
        return f"{path} is not a setting{guess}; the settings here are {', '.join(cls.model_fields)}"


_SHORT = reprlib.Repr()
_SHORT.maxstring = 80  # room for a whole endpoint
