"""A plan's operation as tables, with a row for each future, phase and season in which it occurs.

Every layer and table of the results is one of these, or a mean of one. `columns` declares how each
column is merged. A table or a column is there only if the study uses what it shows.
"""

from geoplan.network.results import links, markets, plants
from geoplan.network.results.emissions import emissions_table
from geoplan.network.results.places import place_tables
from geoplan.network.results.products import site_products_table
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.stock import product_stock_table, stock_table


def write_ledger(run: Run) -> Tables:
    study = run.study
    tables = {
        "plants": (plants.plants_table, True),
        "plant_fuel": (plants.fuel_table, True),
        "plant_products": (plants.products_table, study.taken_products),
        "flows": (links.flows_table, True),
        "purchases": (links.purchases_table, study.supply.price_steps),
        "contracts": (links.contracts_table, study.supply.max_buyers),
        "deliveries": (links.deliveries_table, True),
        "markets": (markets.power_markets_table, True),
        "depot_flows": (links.depot_flows_table, study.depots),
        "product_flows": (links.product_flows_table, study.products),
        "product_markets": (markets.product_markets_table, study.products),
        "site_products": (site_products_table, study.products),
        "connections": (links.connections_table, run.needs_connections),
        "terminals": (links.terminals_table, study.modes),
        "stock": (stock_table, study.seasons),
        "product_stock": (product_stock_table, run.stores_products),
        "emissions": (emissions_table, run.counts_carbon),
    }
    ledger = {name: write(run) for name, (write, is_used) in tables.items() if is_used}
    return ledger | place_tables(run, ledger)
