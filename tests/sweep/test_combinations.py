import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoplan import InputError
from geoplan.sweeps.combinations import Combination, combine


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 0.9,true", [1, 0.9, True]),
        ("[1,2],[[3],[4,5]]", [[1, 2], [[3], [4, 5]]]),
        ('{a=1,b="},"},{a=2}', [{"a": 1, "b": "},"}, {"a": 2}]),
        ("\"a,b\", 'c,d',e", ["a,b", "c,d", "e"]),
        ("farmer's.csv,miller's.csv", ["farmer's.csv", "miller's.csv"]),
    ],
)
def test_commas_split_only_outside_brackets_and_quotes(text, values):
    assert [one.values["key"] for one in combine([f"key={text}"], [])] == values


def test_the_last_key_changes_fastest():
    names = [one.folder_name for one in combine(["b=1,2", "a=x,y"], [])]
    assert names == ["a=x__b=1", "a=y__b=1", "a=x__b=2", "a=y__b=2"]


@pytest.mark.parametrize(
    ("vary", "told"),
    [
        ([], "nothing is varied"),
        (["a"], "no key and value"),
        (["a=1,,2"], "a value is empty"),
        (["a=[1,2"], "brackets do not match"),
        (["a=1,1.0"], "1.0 is given twice"),
        (["a=1", "a=2"], "a is given twice"),
        (["fixed=1"], "do not --set it"),
        ([f"{key}=1,2,3,4,5,6,7" for key in "abcde"], "16,807 runs"),
    ],
)
def test_a_malformed_request_is_refused(vary, told):
    with pytest.raises(InputError, match=told):
        combine(vary, ["fixed"])


@settings(max_examples=50)
@given(st.sets(st.text(max_size=120) | st.text("aA./\\_ ", max_size=3), min_size=2, max_size=8))
def test_folder_names_are_safe_and_distinct_on_any_disk(texts):
    names = [Combination({"../key": text}, {}).folder_name for text in texts]
    assert len({name.lower() for name in names}) == len(texts)
    assert all(re.fullmatch(r"\w[\w.=~-]{0,100}(?<!\.)", name, re.ASCII) for name in names)
