"""How bad input is reported: where it is, what is wrong, and what to do."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

Warn = Callable[[str], None]
"""Takes one warning, in full sentences."""


class Serious(str):
    """A warning that the figures or the places are probably misread. A `Warn` takes it as text."""


@dataclass(frozen=True)
class Problem:
    """One fault in the input. `fault` and `remedy` are sentences without the full stop."""

    place: str
    fault: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.fault}. {self.remedy}."


class InputError(ValueError):
    """The input cannot be used. The command exits with 2.

    Attributes:
        problems: Every fault found. Each has a `place` (the file, and its key or its column and
            row), a `fault` and a `remedy`. The message has a line for each.
    """

    def __init__(self, *problems: Problem) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Problems:
    """Gathers faults from independent steps, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[Problem] = []

    def add(self, place: str, fault: str, remedy: str) -> None:
        self.found.append(Problem(place, fault, remedy))

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Keep the faults that the block raises, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.found.extend(error.problems)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def either(remedies: Iterable[object]) -> str:
    """A sentence that offers those of the remedies that are not empty."""
    *others, last = dict.fromkeys(str(remedy) for remedy in remedies if remedy)
    text = f"{', '.join(others)}, or {last}" if others else last
    return text[0].upper() + text[1:]


def suggest(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Use '{by_folded[nearest[0]]}' if that is what you meant"
    return f"Use one of: {listing(by_folded.values(), 20)}" if by_folded else "Remove it"
