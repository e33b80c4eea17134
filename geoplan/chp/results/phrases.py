"""A CHP plan's flows and units as text."""

from geoplan.chp.schema import ChpStudy
from geoplan.core.story import (
    headline,
)


def flow_text(flow: float, flow_unit: str) -> str:
    number = f"{flow:,.0f}" if flow >= 100 else headline(flow)
    return f"{number} {flow_unit.replace('m3', 'm³')}".strip()


def kw_text(power_kw: float) -> str:
    return flow_text(power_kw, "kW")


def yearly_unit(study: ChpStudy) -> str:
    return f"{study.currency or 'money'} a year"
