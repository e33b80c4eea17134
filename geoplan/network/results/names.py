"""The columns that name a plant or a product."""

from typing import Any

from geoplan.network.results.rows import text
from geoplan.network.results.run import Run
from gisdata.geodesy import Ints


def plant_names(run: Run, plant: Ints) -> dict[str, Any]:
    plants = run.problem.plants
    technologies, sizes = zip(*plants.options, ("existing", None), strict=True)
    return {
        "site_id": text(run.problem.sites.ids, plants.site[plant]),
        "technology": text(technologies, plants.option[plant]),
        "size": text(sizes, plants.option[plant]),
    }


def product_names(run: Run, product: Ints) -> dict[str, Any]:
    units = ["MWh", *(one.unit for one in run.study.products.values())]
    return {"product": text(run.problem.products.names, product), "unit": text(units, product)}
