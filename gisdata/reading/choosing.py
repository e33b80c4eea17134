"""Which layer, sheet or file of several is meant."""

from collections.abc import Sequence

from gisdata.errors import InputError, Problem, listing, suggest
from gisdata.reading.names import fold
from gisdata.reading.table import Request


def named_part(names: Sequence[str], noun: str, source: str, request: Request) -> str:
    """The one that the request names."""
    wanted = request.layer or ""
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if fold(name) == fold(wanted)]
    if len(found) != 1:
        fault = f"has no {noun} '{wanted}', which {request.key('layer')} names"
        raise InputError(Problem(source, fault, suggest(wanted, names)))
    return found[0]


def only_part(names: Sequence[str], noun: str, source: str, request: Request) -> str:
    """The single candidate. Taking the first of several could plan with the wrong data."""
    if not names:
        raise InputError(Problem(source, f"holds no {noun} with data", "Check that it was saved"))
    if len(names) > 1:
        fault = f"holds {len(names)} {noun}s: {listing(names, 20)}"
        remedy = f"Name one in {request.key('layer')}, or save it to a file of its own"
        raise InputError(Problem(source, fault, remedy))
    return names[0]
