"""The base of every config table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, model_validator

from pipeline.errors import suggest


class KeyProblem(ValueError):
    """Raised by a table's validator to put the blame on one of its keys."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(text)
        self.key = key


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, table: Any) -> Any:
        if isinstance(table, dict):
            for key, value in table.items():
                if key not in cls.model_fields:
                    raise KeyProblem(key, f"unknown key. {suggest(key, cls.model_fields)}")
                if isinstance(value, bool) and cls.model_fields[key].annotation in (int, float):
                    raise KeyProblem(key, f"should be a number, not {str(value).lower()}.")
        return table


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path that counts from the config file's folder."""
