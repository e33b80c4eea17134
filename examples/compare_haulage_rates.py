"""Would dearer haulage change where we build, and what does it cost to be wrong?

geoplan example johor johor
python compare_haulage_rates.py johor
"""

import sys
from pathlib import Path

import geoplan


def main(folder: Path) -> None:
    study = folder / "study.toml"
    today = geoplan.run(study)
    today.write(folder / "results")
    print(today.layers["plants"][["site_id", "technology", "capacity_mw"]].to_string(index=False))

    for rate in (0.30, 0.60):
        dearer = geoplan.load(study, {"transport.cost_per_t_km": rate})
        replanned = geoplan.run(dearer)
        unchanged = geoplan.run(geoplan.load(dearer, {"plan_from": (folder / "results").resolve()}))
        extra = unchanged.summary["total_cost"] - replanned.summary["total_cost"]
        sites = ", ".join(replanned.layers["plants"]["site_id"].unique())
        print(f"At {rate:.2f} a tonne-km, build at {sites}; today's plan costs {extra:,.0f} more.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
