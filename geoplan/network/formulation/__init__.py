"""The network model as a mixed-integer linear programme.

| Module | Job |
|---|---|
| `algebra` | Variables and constraints over named axes |
| `network` | The study as commodities, links, converters and stores |
| `design` | What is opened and built |
| `flows` | The variables of operation, and the balance at each node |
| `rules` | Every other constraint and cost |
| `covers` | Valid inequalities on the total capacity |
| `objective` | What is minimised |
| `restrictions`, `script` | Constraints from outside the study, and the model in Pyomo |
"""

from dataclasses import dataclass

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
        parts = [np.zeros_like(part) for part in Design.given(self.problem).parts]
        for flags, (terms, axis) in zip(parts, self.choices.parts, strict=True):
            flags[terms["phase"], terms[axis]] = values[terms.column] > 0.5
        return Design(*parts)

    def values_of(self, design: Design) -> Floats:
        """A design as the values of its variables. The others are NaN."""
        values = np.full(self.model.columns, np.nan)
        for flags, (terms, axis) in zip(design.parts, self.choices.parts, strict=True):
            values[terms.column] = flags[terms["phase"], terms[axis]]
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
            "market": len(problem.markets.ids),
            "plant": len(plants),
            "option": len(plants.options),
            "technology": len({technology for technology, _ in plants.options}),
            "commodity": 2 * len(problem.feedstocks.names) + len(problem.products),
            "feedstock": len(problem.feedstocks.names),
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
        add_restrictions(model, given)
    return Formulation(problem, model, choices, flows)
