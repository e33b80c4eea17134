"""The plans of a comparison, as its runs hand them to its tables and its page."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geoplan.core.designs import ChosenDesign, NetCost
from geoplan.core.result import Result


@dataclass(frozen=True, kw_only=True)
class ComparedPlan:
    """One scenario, or one stored result."""

    name: str
    description: str = ""
    keys: Mapping[str, Any]
    """Its study, as a summary records it."""
    status: str
    message: str = ""
    """Why it has no plan."""
    result: Result | None = None
    design: ChosenDesign | None = None
    report: str | None = None
    """The path of its report, as seen from the page."""

    @property
    def is_edited(self) -> bool:
        """Whether its stored layers were changed after its figures were worked out."""
        return bool(self.result and self.result.snapshot and self.result.snapshot.is_edited)

    def own_cost(self, cross: "Cross | None") -> NetCost | None:
        """The net cost of its design in its own study."""
        if cross:
            return cross[self.name, self.name].net_cost
        return self.design.net_cost if self.design else None


@dataclass(frozen=True)
class CrossCell:
    """One plan's design, run in one scenario."""

    net_cost: NetCost | None
    reason: str = ""
    """Why there is no net cost."""
    is_infeasible: bool = False
    """Whether it is known that the design cannot be run there."""
    has_design: bool = True


Cross = Mapping[tuple[str, str], CrossCell]
"""By the names of the design and of the scenario."""
