"""How many plants of each size a region has, as whole numbers for HiGHS to branch on.

Forbidding one plant only moves it next door. A limit on its region does not let it.
"""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from geoplan.network.formulation import Formulation
from gisdata.geodesy import Flags

_SITES_IN_A_REGION, _MOST_REGIONS, _MOST_SITES = 4, 16, 1_000


def add_regional_counts(formulation: Formulation, among: Flags) -> None:
    """Of the plants at these sites. Any grouping of them would keep the model true."""
    problem, model, plants = formulation.problem, formulation.model, formulation.choices.plants
    plants = plants.only(among[plants["site"]] & ~problem.plants.existing[plants["plant"]])
    sites, site = np.unique(plants["site"], return_inverse=True)
    most = min(len(sites) // _SITES_IN_A_REGION, _MOST_REGIONS)
    if most < 2 or len(sites) > _MOST_SITES:
        return
    # A study need have no coordinates, so sites are alike if they are as far from the same places.
    km = np.hstack([problem.markets.km[sites], problem.direct.km[:, sites].T])
    km = km[:, np.unique(np.argsort(km, axis=1)[:, [0, km.shape[1] // len(sites)]])]
    km = np.nan_to_num(km, posinf=1.5 * km[np.isfinite(km)].max(initial=0))
    labels = cut_tree(linkage(km, "ward"), range(2, most + 1)).T
    regions = np.unique(np.vstack([one == np.unique(one)[:, None] for one in labels]), axis=0)
    region, member = np.nonzero(regions[:, site])
    counted = plants.only(member).placed(region=region)
    counted = counted.placed(option=problem.plants.option[counted["plant"]])
    model.sizes["region"] = len(regions)
    at = model.positions(("phase", "region", "option"), counted)
    model.define("regional_count", "regions_are_counted", at, counted)
