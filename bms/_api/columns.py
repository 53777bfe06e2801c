"""The form of every result that has rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Columns(dict[str, NDArray[Any]]):
    """numpy arrays of one length by name, so `pandas.DataFrame(result)` takes it. Each is also an attribute."""

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise AttributeError(f"{type(self).__name__} has no column {name!r}")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self:
            self[name] = np.asarray(value)
        else:
            super().__setattr__(name, value)

    def __repr__(self) -> str:
        rows = len(next(iter(self.values()), ()))
        return f"<{type(self).__name__} of {rows} rows: {', '.join(self)}>"
