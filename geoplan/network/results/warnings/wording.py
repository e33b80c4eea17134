"""Wording that several warnings share."""

from geoplan.network.problem import POWER
from geoplan.network.results.run import Run


def when(run: Run, future: int, phase: int) -> str:
    """The year that a figure is of, with a space before it. It is empty if there is only one."""
    periods = run.problem.periods
    text = f" from {periods.phases[phase]}" if periods.phases else ""
    return text + (f" in the future '{periods.futures[future]}'" if periods.futures else "")


def amount(value: float, unit: str) -> str:
    return f"{value:,.{0 if value >= 100 else 2}f}".removesuffix(".00") + f" {unit}"


def unit_of(run: Run, product: int) -> str:
    name = run.problem.products.names[product]
    return "MWh" if product == POWER else run.study.products[name].unit


def markets_key(run: Run, product: int) -> str:
    name = run.problem.products.names[product]
    return "markets" if product == POWER else f"products.{name}.markets"
