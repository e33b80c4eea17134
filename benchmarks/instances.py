"""Published facility location instances, written as ordinary study files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gisdata.geodesy import Floats

STUDY = """\
kind = "network"

[supply]
path = "customers.csv"
id = "id"
tonnes = "demand"
collect_share = 1

[sites]
path = "warehouses.csv"
id = "id"
max_intake_t = "capacity"
fixed_cost_per_year = "fixed_cost"

[transport]
matrix = "costs.csv"
cost_per_t_km = 1
"""


@dataclass(frozen=True)
class Instance:
    capacity: Floats
    fixed_cost: Floats
    demand: Floats
    cost: Floats
    """Of serving all of a customer (rows) from a warehouse (columns)."""


def read_instance(folder: Path, name: str) -> Instance:
    """Beasley's `cap41` or `capa_8000`, or Klose and Görtz's `T200x100_3_1`."""
    if name.startswith("T"):
        return _klose_goertz((folder / f"{name}.cfl").read_text())
    stem, _, capacity = name.partition("_")
    words = (folder / f"{stem}.txt").read_text().replace("capacity", capacity).split()
    sites, numbers = int(words[0]), np.array(words[2:], dtype=float)
    customers = numbers[2 * sites :].reshape(-1, sites + 1)
    return Instance(
        numbers[0 : 2 * sites : 2], numbers[1 : 2 * sites : 2], customers[:, 0], customers[:, 1:]
    )


def _klose_goertz(text: str) -> Instance:
    def rows(heading: str, columns: int | None) -> Floats:
        lines = text.split(f"[{heading}]")[1].split("[")[0].strip().splitlines()[1:]
        return np.array([line.split()[:columns] for line in lines], dtype=float)

    depots = rows("DEPOTS", 2)
    return Instance(depots[:, 0], depots[:, 1], rows("CUSTOMERS", 1)[:, 0], rows("MATRIX", None).T)


def write_study(instance: Instance, folder: Path) -> Path:
    customers = [f"c{n}" for n in range(len(instance.demand))]
    warehouses = [f"w{n}" for n in range(len(instance.capacity))]
    folder.mkdir(parents=True, exist_ok=True)
    tables = {
        "customers": {"id": customers, "demand": instance.demand},
        "warehouses": {
            "id": warehouses,
            "capacity": instance.capacity,
            "fixed_cost": instance.fixed_cost,
        },
        "costs": {"id": customers}
        | dict(zip(warehouses, instance.cost.T / instance.demand, strict=True)),
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def two_stage_study(path: Path) -> dict[str, object]:
    """From Fernandes and others (2014). Its customers are supply, and its plants are sites."""
    numbers = np.array(path.read_text().split(), float)
    plants, depots, customers = numbers[:3].astype(int)
    edges = np.cumsum([customers, 2 * plants, plants * depots, 2 * depots])
    demand, at_plants, onward, at_depots, inbound = np.split(numbers[3:], edges)

    def ids(prefix: str, count: int) -> list[str]:
        return [f"{prefix}{n}" for n in range(count)]

    def matrix(costs: Floats, origin: str, destination: str) -> pd.DataFrame:
        index = pd.Index(ids(origin, len(costs)), name="id")
        return pd.DataFrame(costs, index, ids(destination, costs.shape[1])).reset_index()

    def places(prefix: str, pairs: Floats) -> dict[str, object]:
        table = pd.DataFrame(
            {"id": ids(prefix, len(pairs) // 2), "room": pairs[::2], "cost": pairs[1::2]}
        )
        return {"path": table, "id": "id", "max_intake_t": "room", "fixed_cost_per_year": "cost"}

    supply = pd.DataFrame({"id": ids("c", customers), "demand": demand})
    return {
        "kind": "network",
        "supply": {"path": supply, "id": "id", "tonnes": "demand", "collect_share": 1},
        "sites": places("p", at_plants),
        "depots": places("d", at_depots)
        | {
            "required": True,
            "matrix": matrix(inbound.reshape(depots, customers).T, "c", "d"),
            "transport": {"matrix": matrix(onward.reshape(plants, depots).T, "d", "p")},
        },
        "transport": {"cost_per_t_km": 1},
    }


def single_source_study(path: Path) -> dict[str, object]:
    """From Díaz and Fernández, Holmberg and others, or Yang and others. Customers are supply."""
    numbers = np.array(path.read_text().split(), float)
    sites, customers = numbers[:2].astype(int)
    room, cost, demand, served = np.split(numbers[2:], np.cumsum([sites, sites, customers]))
    names = [f"w{n}" for n in range(sites)]
    supply = pd.DataFrame({"id": [f"c{n}" for n in range(customers)], "demand": demand})
    per_t = served.reshape(customers, sites) / demand[:, None]
    return {
        "kind": "network",
        "supply": {
            "path": supply,
            "id": "id",
            "tonnes": "demand",
            "collect_share": 1,
            "max_buyers": 1,
        },
        "sites": {
            "path": pd.DataFrame({"id": names, "room": room, "cost": cost}),
            "id": "id",
            "max_intake_t": "room",
            "fixed_cost_per_year": "cost",
        },
        "transport": {
            "cost_per_t_km": 1,
            "matrix": pd.DataFrame(per_t, pd.Index(supply["id"]), names).reset_index(),
        },
    }
