"""Model files as users write them: the core's sections, and those of official projections."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal

from bayespop.model.model_file import ModelSource, read_model
from bayespop.model.settings import Settings
from bayespop.official.settings import Assumptions, ScaledError


class OfficialSettings(Settings):
    assumptions: Assumptions | Literal[False] = False
    scaled_error: ScaledError | Literal[False] = False

    FORECAST_SECTIONS: ClassVar[tuple[str, ...]] = ("assumptions", "scaled_error")

    @classmethod
    def with_files_read(cls, values: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
        assumptions = values.get("assumptions")
        if not (
            isinstance(assumptions, Mapping) and isinstance(assumptions.get("tables"), Mapping)
        ):
            return values
        from bayespop.official.rate_tables import read_tables

        tables = read_tables(assumptions["tables"], folder)
        return {**values, "assumptions": {**assumptions, "tables": tables}}

    @property
    def has_targets(self) -> bool:
        return super().has_targets or bool(self.assumptions and self.scaled_error)


def load_settings(
    model: ModelSource = "default", default: Mapping[str, Any] | None = None
) -> OfficialSettings:
    return read_model(OfficialSettings, model, default)
