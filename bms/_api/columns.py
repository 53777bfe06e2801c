"""The form of every result that has rows."""

from typing import Any

from numpy.typing import NDArray


class Columns(dict[str, NDArray[Any]]):
    """numpy arrays of one length by name, so `pandas.DataFrame(result)` takes it. Each is also an attribute."""

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise AttributeError(f"{type(self).__name__} has no column {name!r}")
        return self[name]

    def __repr__(self) -> str:
        rows = len(next(iter(self.values()), ()))
        return f"<{type(self).__name__} of {rows} rows: {', '.join(self)}>"
