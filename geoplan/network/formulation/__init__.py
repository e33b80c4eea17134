"""The network model as a mixed-integer linear programme, with a module for each group of rules."""

from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation import cuts
from geoplan.network.formulation.algebra import Model
from geoplan.network.formulation.design import Choices, add_design
from geoplan.network.formulation.flows import Arcs, Flows, add_flows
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
        """A design as the values of its variables and of their counts. The others are NaN."""
        model, values = self.model, np.zeros(self.model.columns)
        known = np.zeros(model.columns, bool)
        for flags, (terms, axis) in zip(design.parts, self.choices.parts, strict=True):
            values[terms.column], known[terms.column] = flags[terms["phase"], terms[axis]], True
        for total, summed in model.definitions:
            counts = np.bincount(summed["row"], values[summed.column], len(total))
            values[total.column], known[total.column] = counts, True
        return np.where(known, values, np.nan)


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
            "feedstock": len(problem.feedstocks.names),
            "fuel": len(problem.fuels.names),
            "product": len(problem.products),
        }
    )


def formulate(
    problem: Problem, scope: Design, arcs: Arcs, given: Restrictions, *, tighten: bool
) -> Formulation:
    """The model of the places in `scope`, on these arcs. `tighten` adds valid inequalities."""
    model = new_model(problem)
    choices = add_design(model, problem, scope)
    flows = add_flows(model, problem, scope, arcs)
    for rule in RULES.values():
        if rule.applies(problem):
            rule.add(model, problem, choices, flows)
    if tighten and cuts.supports(problem):
        cuts.add_covers(model, problem, choices)
        useful = cuts.useful_rates(problem, restricted=given.on_flows)
        cuts.add_ties(model, problem, choices, flows, useful)
    if given:
        add_restrictions(model, given)
    return Formulation(problem, model, choices, flows)
