"""The violations of a run, and how close it came to each of the others."""

from dataclasses import dataclass

MAX_VIOLATIONS = 1000

Place = tuple[int | None, int | None, int | None]  # module, cell and string, each counting from 1


@dataclass(frozen=True)
class Violation:
    time_s: float
    name: str
    module: int | None = None
    cell: int | None = None
    string: int | None = None
    value: float | None = None


def at_module(module: int) -> Place:
    return module + 1, None, None


def at_string(string: int) -> Place:
    return None, None, string + 1


WHOLE_PACK: Place = (None, None, None)


class Verdict:
    def __init__(self) -> None:
        self.violations: list[Violation] = []
        self.used: dict[str, float] = {}  # by name, the largest share of its allowance that was ever used
        self._over: set[tuple[str, Place]] = set()

    def record(self, time_s: float, name: str, place: Place, value: float | None = None) -> None:
        if len(self.violations) < MAX_VIOLATIONS:
            self.violations.append(Violation(round(time_s, 3), name, *place, value and round(value, 4)))

    def weigh(self, time_s: float, name: str, place: Place, share: float, value: float | None = None) -> None:
        """`share` is of the allowance. It is one violation for as long as that stays used up."""
        self.used[name] = max(float(share), self.used.get(name, 0.0))
        if share < 1:
            self._over.discard((name, place))
        elif (name, place) not in self._over:
            self._over.add((name, place))
            self.record(time_s, name, place, value)
