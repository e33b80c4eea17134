import pytest

from gisdata.labels import readable
from gisdata.styles import PALETTE, category_colours


@pytest.mark.parametrize(
    ("column", "heading"),
    [
        ("capacity_mw", "Capacity (MW)"),
        ("site_id", "Site ID"),
        ("km", "Distance (km)"),
        ("transport_cost", "Transport cost"),
        ("cost_per_mwh", "Cost per MWh"),
        ("yield_t_per_ha", "Yield (t/ha)"),
        ("haulage_t_km", "Haulage (t km)"),
        ("payback_years", "Payback (years)"),
        ("co2_t", "CO₂ (t)"),
        ("chp_kw_electric", "CHP (kW electric)"),
        ("kw_peak", "kW peak"),
        ("Mill Name", "Mill Name"),
        ("Έκταση", "Έκταση"),
        (2020, "2020"),
    ],
)
def test_headings(column, heading):
    assert readable(column) == heading


def test_a_category_keeps_its_colour_whatever_the_order_of_rows():
    assert category_colours("bab") == category_colours("ab") == {"a": PALETTE[0], "b": PALETTE[1]}
    assert len(category_colours(range(20))) == 20
