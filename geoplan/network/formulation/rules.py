"""The register of rules. A new group of rules is one module and one line here."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from geoplan.network.formulation.algebra import Model
from geoplan.network.formulation.carbon import add_carbon_caps, is_capped
from geoplan.network.formulation.depots import add_depots
from geoplan.network.formulation.design import Choices
from geoplan.network.formulation.flows import Flows
from geoplan.network.formulation.markets import add_markets
from geoplan.network.formulation.plants import add_plants
from geoplan.network.formulation.storage import add_storage
from geoplan.network.formulation.supply import add_supply
from geoplan.network.problem import Problem


@dataclass(frozen=True)
class Rule:
    add: Callable[[Model, Problem, Choices, Flows], None]
    applies: Callable[[Problem], object] = lambda problem: True
    only_restricts: bool = False
    """It adds constraints alone: no variable and no cost. A bound that ignores it stays true."""


RULES = {
    "supply": Rule(add_supply),
    "depots": Rule(add_depots),
    "plants": Rule(add_plants, lambda problem: len(problem.plants)),
    "markets": Rule(add_markets, lambda problem: len(problem.plants)),
    "storage": Rule(add_storage, lambda problem: problem.periods.seasons),
    # Last, since it adds up the emissions of the others.
    "carbon caps": Rule(add_carbon_caps, is_capped, only_restricts=True),
}


def rules_beyond(problem: Problem, known: Collection[str]) -> list[Rule]:
    """The problem's rules that an accelerator does not know."""
    return [rule for name, rule in RULES.items() if name not in known and rule.applies(problem)]
