"""The network model as a mixed-integer linear programme.

| Module | Job |
|---|---|
| `algebra` | Variables and constraints over named axes |
| `network` | The study as commodities, links, converters and stores |
| `amounts` | How much there can be of each commodity |
| `design` | What is opened, built and contracted |
| `flows` | The variables of operation, and the balance at each node |
| `rules` | Every other constraint and cost |
| `covers` | Valid inequalities on the total capacity |
| `objective` | What is minimised |
| `pyomo_view`, `script` | The model in Pyomo, and what a script has changed in it |
| `restrictions`, `link_sums` | Changes from outside the study, and their sums of links |
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.network.formulation.algebra import Family, Model
from geoplan.network.formulation.design import Choices, add_design
from geoplan.network.formulation.flows import Flows, add_flows
from geoplan.network.formulation.network import to_network
from geoplan.network.formulation.restrictions import Restrictions, add_restrictions
from geoplan.network.formulation.rules import RULES
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class Formulation:
    problem: Problem
    model: Model
    choices: Choices
    flows: Flows

    def design_in(self, values: Floats) -> Design:
        """The design of a solution."""
        empty, parts = Design.given(self.problem), dict[str, Any]()
        for name, (terms, axis) in self.choices.parts.items():
            parts[name], own = np.zeros_like(getattr(empty, name)), values[terms.column]
            parts[name][terms["phase"], terms[axis]] = own if name == "growth" else own > 0.5
        parts["growth"] *= parts["plants"]
        return Design(**parts)

    def values_of(self, design: Design) -> Floats:
        """A design as the values of its variables. The others, and free ones, are NaN."""
        values = np.full(self.model.columns, np.nan)
        for name, (terms, axis) in self.choices.parts.items():
            at = terms["phase"], terms[axis]
            own = getattr(design, name)[at]
            values[terms.column] = np.where(design.is_free(name)[at], np.nan, own)
        return values

    def constraints(self, *names: str) -> list[Family]:
        return [family for family in self.model.constraints if family.name in names]


def new_model(problem: Problem) -> Model:
    periods, plants = problem.periods, problem.plants
    return Model(
        {
            "future": len(periods.probability),
            "phase": len(periods.phase_weight),
            "season": len(periods.season_share),
            "supply": len(problem.supply.ids),
            "depot": len(problem.depots.ids),
            "site": len(problem.sites.ids),
            "to_site": len(problem.sites.ids),
            "market": len(problem.markets.ids),
            "plant": len(plants),
            "option": len(plants.options),
            "technology": len({technology for technology, _ in plants.options}),
            "commodity": 2 * len(problem.feedstocks.names) + len(problem.products),
            "feedstock": len(problem.feedstocks.names),
            "step": problem.supply.tonnes.shape[-1],
            "blend": len(problem.plants.blends),
            "fuel": len(problem.fuels.names),
            "product": len(problem.products),
        }
    )


def formulate(
    problem: Problem, scope: Design | None = None, given: Restrictions | None = None
) -> Formulation:
    """The model of the places in `scope`, or else of all that the study allows."""
    model, scope = new_model(problem), scope or Design.everything(problem)
    choices = add_design(model, problem, scope)
    flows = add_flows(model, problem, to_network(problem, scope), choices)
    for rule in RULES.values():
        if rule.applies(problem):
            rule.add(model, problem, choices, flows)
    if given:
        add_restrictions(model, problem, given)
    return Formulation(problem, model, choices, flows)
