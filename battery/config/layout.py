"""How cells, modules, sections and strings make up a pack."""

from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from battery.config.settings import Settings, contradiction

MAX_MODULES = 32


class Layout(Settings):
    """Modules count on through the strings. Every index here counts from 0."""

    strings: int = Field(1, ge=1, le=8)
    sections: int = Field(ge=1, le=MAX_MODULES)
    modules_per_section: int = Field(1, ge=1, le=MAX_MODULES)
    cells_per_module: int = Field(ge=1, le=12)

    @cached_property
    def modules_per_string(self) -> int:
        return self.sections * self.modules_per_section

    @cached_property
    def modules(self) -> int:
        return self.strings * self.modules_per_string

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Of every per-cell array."""
        return self.modules, self.cells_per_module

    @cached_property
    def cells_per_section(self) -> int:
        return self.modules_per_section * self.cells_per_module

    def string_of(self, module: int) -> int:
        return module // self.modules_per_string

    def modules_of(self, string: int) -> slice:
        return slice(string * self.modules_per_string, (string + 1) * self.modules_per_string)

    def section_of(self, module: int) -> range:
        """The modules that share this one's switch. The first of them drives it."""
        first = module - module % self.modules_per_section
        return range(first, first + self.modules_per_section)

    @model_validator(mode="after")
    def _fits_one_master(self) -> Self:
        if self.modules > MAX_MODULES:
            raise contradiction("sections", f"makes {self.modules} modules in all, but a master takes {MAX_MODULES}")
        return self
