"""Says why a study has no plan: what falls short, when, by how much, and for which limit."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoplan.core.solver import Solver
from geoplan.core.story import count
from geoplan.network.formulation.algebra import Index
from geoplan.network.formulation.rules import is_capped, rules_beyond
from geoplan.network.infeasibility.causes import Causes
from geoplan.network.infeasibility.cleanest import is_large, search_cleanest
from geoplan.network.infeasibility.facts import Facts
from geoplan.network.infeasibility.limits import (
    LIFTS,
    carried_over,
    hard_link_choices,
    lifted,
    without,
)
from geoplan.network.infeasibility.reduction import KNOWN_RULES
from geoplan.network.infeasibility.shortage import (
    TRACE,
    Requirement,
    Shortage,
    UndecidedError,
    least_shortage,
    requirements,
)
from geoplan.network.infeasibility.sums import Year, years
from geoplan.network.infeasibility.wording import whole
from geoplan.network.inputs import Inputs
from geoplan.network.problem import POWER, Problem
from geoplan.network.schema import NetworkStudy
from geoplan.network.solve import NoPlanError
from gisdata.errors import either, listing
from gisdata.geodesy import Flags

Finding = tuple[bool, str]
"""Whether it is proven that no plan exists, and the message."""

_UNPROVEN = "The search found no plan, and could not prove that none exists."
_BY_A_HAIR = "It misses by less than can be measured. Loosen the study's limits a little."
_NO_ROOM = (
    "Its plants come within rounding error of meeting every requirement, and have nothing to "
    'spare. Give them a little more capacity, or set plan_from_then = "extend".'
)
_LINK_CHOICES = {"contracts": "supply.max_buyers", "connections": "the capital of connections"}
# Where contracts or connections are known to be the cause, an exact shortage is worth little time.
_EXACT_S = 8.0
_UNTOLD = ("fuel", "demand", "acceptance", "minimum load", "storage", "capital", "closing plants")
"""The limits whose sentences are only true where they are known to bind."""
_AMOUNT_KEY = re.compile(
    r"(demand|supply)_scale|supply\.(tonnes|hectares|area_share|collect_share)|yield_t_per_ha"
    r"|availability|markets\.(min_|max_|profile|shortfall_cost)"
)
"""The keys that a future or a phase may set, and that can cause a shortage."""


@dataclass(frozen=True)
class Diagnosis:
    study: NetworkStudy
    inputs: Inputs
    failure: NoPlanError
    solver: Solver
    left_out: Sequence[str] = ()
    """The limits of the study that this problem lacks, to be quick to solve."""
    suspects: Sequence[str] = ()
    """The limits without which no shortage is left, where that is known."""

    @property
    def problem(self) -> Problem:
        return self.failure.problem

    @property
    def _no_plan(self) -> str:
        """A plan without the given plants may well exist."""
        given = self.failure.kept is not None
        return "No plan is feasible" + " with the given design" * given

    def tell(self) -> Finding:
        proven, message = self._find()
        rules = rules_beyond(self.problem, {*KNOWN_RULES, *LIFTS})
        if unknown := [f"'{name}'" for name in rules]:
            message = message.replace("The limit is", "One limit may be")
            message = message.replace(_BY_A_HAIR, "").replace(_NO_ROOM, "")
            message += (
                f"\nThe cause may also be the rule {' or '.join(unknown)}, which was not eased."
            )
        return proven, message

    def _find(self) -> Finding:
        """Many contracts or connections are left out at first, to see if they matter at all."""
        names, suspects = hard_link_choices(self.problem, self.failure.kept), list[str]()
        if names:
            finding, decided = self._without(names)._first_shortage()
            if finding:
                return finding
            suspects = names if decided else []
        for name in suspects[::-1] if len(suspects) > 1 else ():
            others = [other for other in suspects if other != name]
            finding, decided = replace(self._without([name]), suspects=others)._first_shortage()
            if finding:
                return finding
            if decided:
                suspects = [name]
                break
        exact = replace(self, suspects=suspects)
        finding, decided = exact._first_shortage()
        return finding or exact._unexplained(decided)

    def _without(self, limits: list[str]) -> "Diagnosis":
        relaxed = without(self.problem, limits)
        kept = carried_over(self.failure.kept, self.problem, relaxed)
        failure = replace(self.failure, problem=relaxed, kept=kept)
        return replace(self, failure=failure, left_out=limits)

    def _first_shortage(self) -> tuple[Finding | None, bool]:
        """Also whether every requirement that was tried could be decided."""
        problem, kept, decided, clock = self.problem, self.failure.kept, True, self.solver
        if self.suspects:
            clock = clock.within(min(clock.seconds_left, _EXACT_S))
        for requirement in requirements(problem, kept):
            try:
                if requirement == "carbon":  # a relaxation's least emissions could not be met
                    finding = None if self.left_out else self._carbon()
                else:
                    found = least_shortage(problem, kept, requirement, clock)
                    short = found and found.total > TRACE
                    finding = (True, self._short(requirement, found)) if found and short else None
            except UndecidedError:
                finding, decided = self._by_sums(), False
            if finding:
                return finding, decided
        return None, decided

    def _settings(self, year: Year) -> str:
        """A line on the amounts that the year's future or phase sets, if it sets any."""
        periods, told = self.problem.periods, []
        futures, phases = periods.futures[year.future :], [*self.study.phases][year.phase :]
        for axis, names in (("futures", futures), ("phases", phases)):
            for name in names[:1]:
                keys = filter(_AMOUNT_KEY.search, _dotted(getattr(self.study, axis)[name].set))
                if changed := listing(keys):
                    told.append(f"\n{axis}.{name}.set changes {changed}, so check it too.")
        return "".join(told)

    def _opening(self, year: Year, season: int | None = None) -> str:
        periods, when = self.problem.periods, []
        when += [f"the future '{periods.futures[year.future]}'"] if periods.futures else []
        when += [f"the phase {periods.phases[year.phase]}"] if periods.phases else []
        if periods.seasons and season is not None:
            when.append(f"the season '{periods.seasons[season]}'")
        if len(periods.futures) > 1 and self.failure.kept is None:
            return (
                "No plan is feasible. Each future has a plan of its own, but no one design serves "
                f"them all. The nearest falls short in {', '.join(when)}."
            )
        return f"{self._no_plan}{' in ' if when else ''}{', '.join(when)}."

    def _by_sums(self) -> Finding | None:
        for year in years(self.problem, self.failure.kept):
            if limits := year.too_tight():
                peak, most = year.demanded.max(axis=0), np.minimum(year.from_fuel, year.from_plants)
                facts = Facts(self.study, self.inputs, year, int((year.at_peak > most).argmax()))
                asked = f"At least {year.needed_t:,.0f} t a year must be collected."
                if peak[facts.product]:
                    asked = f"The demand is {facts.rate(peak[facts.product])}."
                why = facts.describe(limits) + self._settings(year)
                return True, f"{self._opening(year)} {asked}\n{why}"
        return None

    def _short(self, requirement: Requirement, found: Shortage) -> str:
        """Tells of the rows that share the time, and the product, of the greatest shortage."""
        problem, kept, at = self.problem, self.failure.kept, dict(found.at)
        if "market" in at:
            at["product"] = problem.markets.product[at["market"]]
        axes = [axis for axis in ("future", "phase", "season", "product") if axis in at]
        cells, cell = np.unique([at[axis] for axis in axes], axis=1, return_inverse=True)
        totals = np.bincount(cell, found.weighted)
        number = int((totals >= 0.999 * totals.max()).argmax())
        worst = dict(zip(axes, cells[:, number].tolist(), strict=True))
        year = Year(problem, kept, worst.get("future", 0), worst["phase"])
        facts = Facts(self.study, self.inputs, year, worst.get("product", POWER))
        rows = (cell == number) & (found.weighted > TRACE / len(cell))
        text = getattr(self, f"_{requirement}")(facts, found, rows)
        if not found.is_least:
            text = text.replace("At most", "In the best plan found,").replace("at most ", "")
            text += " Time ran out to find the nearest plan, but every plan falls short."
        if self.left_out:
            lacking = " or ".join(_LINK_CHOICES[name] for name in self.left_out)
            text = f"Even without {lacking}, {text[0].lower()}{text[1:]}"
        others = cells[:, (totals > TRACE) & (np.arange(len(totals)) != number)]
        text += self._also(dict(zip(axes, others, strict=True)), worst)
        opening = self._opening(year, worst.get("season"))
        if requirement in ("count", "capital"):
            return f"{opening} {text}"
        evident = year.too_tight() if year.tonnes.any() else ["fuel"]
        causes = Causes(problem, kept, requirement, found.bound, self.solver)
        is_known = len(self.suspects) == 1
        limits = [*self.suspects] if is_known else causes.limits(evident, self.suspects)
        why = replace(facts, parts=causes.parts(limits)).describe(limits)
        why = why or self._no_single_limit(facts, decided=found.is_least)
        return f"{opening} {text}\n{why}{self._settings(year)}"

    def _no_single_limit(self, facts: Facts, *, decided: bool) -> str:
        limits = self.suspects or list(lifted(self.problem, self.failure.kept))
        why = "No one limit is the cause" if decided else "The cause was not found in the time"
        told = facts.describe([name for name in limits if name not in _UNTOLD])
        return f"{why}. Ease several together, of {', '.join(limits)}.\n{told}".replace(
            "The limit is", "One limit is"
        )

    def _also(self, others: Index, worst: dict[str, int]) -> str:
        periods = self.problem.periods
        names: dict[str, Sequence[object]] = {
            "future": periods.futures,
            "phase": periods.phases,
            "season": periods.seasons,
            "product": self.problem.products.names,
        }
        parts = []
        for axis, positions in others.items():
            if rest := sorted(set(positions.tolist()) - {worst[axis]}):
                noun = axis + "s" * (len(rest) > 1)
                parts.append(f"the {noun} {listing((str(names[axis][n]) for n in rest), 11)}")
        return f" Also short: {'; '.join(parts)}." if parts else ""

    def _demand(self, facts: Facts, found: Shortage, rows: Flags) -> str:
        season, names = found.at["season"][rows][0], facts.names("markets")
        asked, short = facts.year.demanded[season, facts.product], found.missing[rows]
        rate = partial(facts.rate, named=False)
        markets = [
            f"{names[market]} is short by {rate(amount)}"
            for amount, market in sorted(zip(short, found.at["market"][rows], strict=True))[::-1]
        ]
        text = (
            f"At most {rate(asked - short.sum())} of the {facts.rate(asked)} demanded can be "
            f"delivered, which is {rate(short.sum())} short."
        )
        if self.left_out:  # the study itself may have no plan that delivers that much
            return text
        return f"{text} In a plan that delivers that much, market {listing(markets, 10)}."

    def _collection(self, facts: Facts, found: Shortage, rows: Flags) -> str:
        asked_t = facts.year.collect_share * facts.year.tonnes.sum()
        left_t = min(found.missing[rows].sum(), asked_t)
        return (
            f"supply.collect_share asks for {asked_t:,.0f} t a year, and at most "
            f"{asked_t - left_t:,.0f} t can be collected, which is {whole(left_t)} t short."
        )

    def _load(self, facts: Facts, found: Shortage, rows: Flags) -> str:
        plants, names, loads = self.problem.plants, facts.names("sites"), []
        for plant, short in zip(found.at["plant"][rows], found.missing[rows], strict=True):
            told = partial(facts.load, plant)
            least = facts.year.capacities[0][plant] * plants.min_load[plant]
            loads.append(f"{names[plants.site[plant]]} is {told(short)} short of {told(least)}")
        remedies = "lower min_load", self._fewer_plants()
        return (
            "The plants that must stand cannot all reach their minimum load. At best, "
            f"{listing(loads)}. {either(remedies)}."
        )

    def _count(self, facts: Facts, found: Shortage, rows: Flags) -> str:
        most = self.problem.plants.max_count
        limited = np.flatnonzero(np.isfinite(most)).tolist()
        keys = listing(f"{facts.plant_key(one)}.max_count is {most[one]:,.0f}" for one in limited)
        more = count(round(found.missing[rows].sum()), "plant")
        return (
            f"The sites that must be open need {more} more than max_count allows: {keys}. "
            f"{either(['raise max_count', self._fewer_plants()])}."
        )

    def _capital(self, facts: Facts, found: Shortage, rows: Flags) -> str:
        periods, phase = self.problem.periods, facts.year.phase
        most, short = periods.max_capital[phase], found.missing[rows].sum()
        depots, remedies = self.problem.depots, ["raise it", self._fewer_plants()]
        what = "The plants that must be built then cost"
        if depots.capital.any() or len(self.problem.connections.km):
            what = "What must be built then costs"
        if depots.capital[depots.forced].any() and self.failure.kept is None:
            remedies.append("force fewer depots open")
        return (
            f"{what} at least {most + short:,.0f}, and "
            f"phases.{periods.phases[phase]}.max_capital is {most:,.0f}, which is {_up(short):,} "
            f"short. {either(remedies)}."
        )

    def _fewer_plants(self) -> str:
        if self.failure.kept is not None:
            return "remove plan_from or give it fewer or smaller plants"
        return "force fewer sites open" if self.problem.sites.forced.any() else ""

    def _carbon(self) -> Finding | None:
        """A cap holds in every future, so the least that can be met is that of the whole study."""
        problem, kept, entire = self.problem, self.failure.kept, self.inputs.problem
        if is_large(entire):
            return self._carbon_by_search()
        found = least_shortage(entire, kept, "carbon", self.solver)
        if found is None and entire is not problem:
            found = least_shortage(problem, kept, "carbon", self.solver)
        if found is None or found.total <= TRACE:
            return None
        over = found.weighted > TRACE / len(found.weighted)
        caps = entire.carbon.max_t[found.at["phase"][over]].tolist()
        excess = dict(zip(caps, found.missing[over].tolist(), strict=True))
        least = "the least that can be met" if found.is_least else "the least found in the time"
        told = [f"{self._cap(cap)}, and {least} is {_up(cap + t):,} t" for cap, t in excess.items()]
        return True, (
            f"{self._no_plan}. Net emissions cannot be kept so low: {'; '.join(told)}. "
            f"Raise the cap{'s' * (len(told) > 1)} to that."
        )

    def _carbon_by_search(self) -> Finding | None:
        found = search_cleanest(self.problem, self.failure.kept, self.solver)
        if found.best_t <= found.cap_t or not (found.proven or math.isfinite(found.best_t)):
            raise UndecidedError
        told, futures = [], self.problem.periods.futures
        if math.isfinite(found.best_t):
            told.append(f"the least found is {_up(found.best_t):,} t")
        if math.isfinite(found.bound_t):
            told.append(f"no plan can meet less than {math.floor(found.bound_t):,} t")
        proven = found.proven or self.failure.proven
        where = f" in the future '{futures[0]}'" if len(futures) == 1 else ""
        opening = f"{self._no_plan}{where}." if proven else _UNPROVEN
        return proven, (
            f"{opening} On net emissions, {self._cap(found.cap_t)}. The study is too large to "
            f"find the least that can be met exactly: {', and '.join(told)}. Raise the cap."
        )

    def _cap(self, cap_t: float) -> str:
        phases, caps = self.study.phases, self.problem.carbon.max_t
        keys = [
            "carbon.max_t" if phase.max_co2_t is None else f"phases.{name}.max_co2_t"
            for (name, phase), own_t in zip(phases.items(), caps, strict=False)
            if own_t == cap_t
        ]
        keys = list(dict.fromkeys(keys)) or ["carbon.max_t"]
        return f"{listing(keys)} {'is' if len(keys) == 1 else 'are'} {cap_t:,.0f} t a year"

    def _unexplained(self, decided: bool) -> Finding:
        if not self.failure.proven:
            script = "the script's constraints" if self.failure.scripted else "its limits"
            return False, f"{_UNPROVEN} Use fewer candidate places, or loosen {script}."
        if not decided:
            facts = Facts(self.study, self.inputs, next(years(self.problem, self.failure.kept)))
            cause = "Fuel, capacity and reach each suffice in total. "
            if len(self.suspects) == 1 and not (self.failure.scripted or is_capped(self.problem)):
                lacking = _LINK_CHOICES[self.suspects[0]]
                cause = f"There is a plan without {lacking}.\n{facts.describe([*self.suspects])}"
            else:
                cause += self._no_single_limit(facts, decided=False)
        elif self.failure.scripted:
            cause = "The study's own rules can be kept, so the script's constraints are the cause."
        elif self.failure.kept is not None:
            cause = _NO_ROOM
        else:
            cause = _BY_A_HAIR
        return True, f"{self._no_plan}. {cause}"


def _dotted(setting: Mapping[str, object]) -> Iterator[str]:
    for key, value in setting.items():
        yield from (f"{key}.{own}" for own in _dotted(value)) if isinstance(value, dict) else [key]


def _up(amount: float) -> int:
    """A whole number that is enough, past the solver's rounding."""
    return math.ceil(amount - 1e-6)
