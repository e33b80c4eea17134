import random
import re

import pytest

from geoplan.core.story import headline, status_in_words, words


@pytest.mark.parametrize(
    ("amount", "text"),
    [
        (257_812_345.6, "258 million USD"),
        (5_938_073, "5.94 million USD"),
        (-1_073_683, "−1.07 million USD"),
        (999_600, "1 million USD"),
        (412_449, "412,000 USD"),
        (3.2e9, "3.2 billion USD"),
        (4.5e15, "4,500 trillion USD"),
        (98.46, "98.5 USD"),
        (40, "40 USD"),
        (0.07341, "0.0734 USD"),
        (-1e-12, "0 USD"),
    ],
)
def test_headlines(amount, text):
    assert headline(amount, "USD") == text


def test_a_limit_is_rounded_so_that_it_still_holds():
    assert headline(1_231_000, rounding="up") == "1.24 million"
    assert headline(-1_239_000, rounding="up") == "−1.23 million"
    assert headline(1_239_000, rounding="down") == "1.23 million"
    assert headline(0.1 + 0.2, rounding="up") == "0.3"


@pytest.mark.parametrize(
    ("name", "text", "label"),
    [
        ("hp_steam_turbine", "HP steam turbine", "HP steam turbine"),
        ("bbfb_efb", "BBFB EFB", "BBFB EFB"),
        ("wheat_straw", "wheat straw", "Wheat straw"),
        ("dry_5_mw", "dry 5 MW", "Dry 5 MW"),
        ("άχυρο_σίτου", "άχυρο σίτου", "Άχυρο σίτου"),
        ("McKay_2", "McKay_2", "McKay_2"),
        ("a_b@c.org", "a_b@c.org", "a_b@c.org"),
        ("t", "t", "t"),
        ("", "", ""),
    ],
)
def test_names_as_words(name, text, label):
    assert (words(name), words(name, capital=True)) == (text, label)


def test_each_status_in_words():
    say = status_in_words
    assert say("optimal", 0.00095) == "proven within 0.1% of the cheapest"
    assert say("optimal", 0, best="the most profitable") == "proven the most profitable"
    assert say("optimal", 0.001, best="the least regret", share_of="the cost") == (
        "proven the least regret to within 0.1% of the cost"
    )
    assert say("feasible", 0) == "the best found, but not proven the cheapest"
    assert say("time_limit", 0.5) == (
        "stopped at the time limit, and proven within 100% of the cheapest"
    )
    for gap in (None, 1, float("inf"), float("nan")):
        assert say("interrupted", gap) == "interrupted, and not proven the cheapest"
    assert "proven" not in say("infeasible", 0)


def test_the_share_that_is_claimed_holds_whatever_the_optimum():
    draw = random.Random(0)
    for _ in range(500):
        bound, cost = 100, 100 + 10 ** draw.uniform(-5, 3)
        said = status_in_words("time_limit", (cost - bound) / cost)
        percent = float(re.search(r"([\d.,]+)%", said)[1].replace(",", ""))
        assert cost - bound <= percent <= 1.11 * (cost - bound) + 0.01
