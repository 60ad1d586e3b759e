"""Config errors that name the file, the key and the cure."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nodes.settings import KeyProblem
from pipeline.errors import InputError

T = TypeVar("T", bound=BaseModel)

_PLAIN_WORDS = {
    "int_parsing": "should be a whole number",
    "int_type": "should be a whole number",
    "int_from_float": "should be a whole number",
    "float_parsing": "should be a number",
    "float_type": "should be a number",
    "bool_parsing": "should be true or false",
    "bool_type": "should be true or false",
    "string_type": "should be text in quotes",
    "path_type": "should be a path in quotes",
    "dict_type": "should be a table",
    "model_type": "should be a table",
}


@dataclass(frozen=True)
class Place:
    """A table or a key in a config file."""

    file: Path
    keys: tuple[str, ...] = ()

    def at(self, *keys: str | int) -> "Place":
        written = (str(key) if re.fullmatch(r"[\w-]+", str(key)) else f'"{key}"' for key in keys)
        return Place(self.file, (*self.keys, *written))

    def __str__(self) -> str:
        return f"{self.file}: {'.'.join(self.keys)}" if self.keys else str(self.file)

    def error(self, text: str) -> InputError:
        return InputError(f"{self}: {text}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except KeyProblem as problem:
            raise self.at(*problem.key.split(".")).error(str(problem)) from problem

    def validate(self, kind: type[T], table: Any) -> T:
        try:
            return kind.model_validate(table, context={"folder": self.file.parent})
        except ValidationError as error:
            raise self._explain(error.errors()[0]) from error

    def _explain(self, found: ErrorDetails) -> InputError:
        place = self.at(*found["loc"])
        cause = found.get("ctx", {}).get("error")
        if isinstance(cause, KeyProblem):
            return place.at(*cause.key.split(".")).error(str(cause))
        if cause is not None:
            return place.error(str(cause))
        if found["type"] == "missing":
            return place.error("missing. Add it.")
        text = _PLAIN_WORDS.get(found["type"], found["msg"].removeprefix("Input "))
        return place.error(f"{text}, not {found['input']!r:.60}.")
