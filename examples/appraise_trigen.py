"""Appraise designs of your own for a tri-generation plant, without searching.

geoplan example thessaly
python appraise_trigen.py thessaly
"""

import sys

import geoplan

STUDY = sys.argv[1] if len(sys.argv) > 1 else "thessaly"
PLOT = {"x": 331_600, "y": 4_380_400, "crs": "EPSG:2100"}
DESIGNS = {
    # Table 3 of Rentizelas, Tatsiopoulos and Tolis (2008). It was made for another demand.
    "The paper's design": {
        "chp_kw_electric": 1697,
        "boiler_kw": 1144,
        "tonnes": {
            "wheat_straw": 139,
            "cotton_stalks": 6038,
            "olive_prunings": 1481,
            "almond_prunings": 1969,
        },
    },
    # With no boiler_kw and no opening_stock_m3, each is the least that will do.
    "Cotton stalks alone": {"chp_kw_thermal": 3000, "tonnes": {"cotton_stalks": 9800}},
    "A boiler alone": {"chp_kw_thermal": 0, "tonnes": {"cotton_stalks": 6900}},
}

for name, design in DESIGNS.items():
    summary = geoplan.run(geoplan.load(STUDY, {"design": PLOT | design})).summary
    print(f"{name}: NPV {summary['npv']:,.0f} {summary['currency']}, {summary['status']}")
    for fault in summary["broken_constraints"]:
        print(f"  {fault}")
