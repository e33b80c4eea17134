import re
from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from geoplan.core.story import FlowDiagram
from geoplan.report.diagram import diagram

NAMES = st.sampled_from(["fuel", "dryer", "boiler", "steam", "power", "a long name " * 9])


def test_flow_runs_downwards_and_a_loop_does_not_turn_it_round():
    links = [("turbine", "power"), ("power", "dryer"), ("dryer", "turbine"), ("fuel", "dryer")]
    nodes = diagram(FlowDiagram("", [(*link, "") for link in links])).nodes
    boxes = sorted((node for node in nodes if node.text), key=lambda node: node.y)
    assert [box.text for box in boxes] == ["fuel", "dryer", "turbine", "power"]


@settings(max_examples=40)
@given(st.lists(st.tuples(NAMES, NAMES, st.sampled_from(["", "12,000 kg/h"])), max_size=14))
def test_nothing_overlaps_and_each_arrow_joins_its_boxes(arrows):
    drawn = diagram(FlowDiagram("", arrows))
    for a, b in combinations(drawn.nodes, 2):
        apart = 2 * abs(a.x - b.x) > a.width + b.width, 2 * abs(a.y - b.y) > a.height + b.height
        assert any(apart)
    for node in drawn.nodes:
        assert node.width / 2 < node.x < drawn.width - node.width / 2
        assert node.height / 2 < node.y < drawn.height - node.height / 2
    boxes = {node.text: node for node in drawn.nodes if node.role != "waypoint"}
    for (start, end, _), path in zip(arrows, drawn.paths, strict=True):
        points = re.findall(r"(-?[\d.]+),(-?[\d.]+)", path)
        for box, (x, y) in [(boxes[start], points[0]), (boxes[end], points[-1])]:
            assert abs(float(x) - box.x) < box.width / 2
            assert abs(float(y) - box.y) == box.height / 2


def test_arrows_do_not_cross_where_they_need_not():
    links = [
        ("straw", "still"), ("straw", "retort"), ("straw", "boiler"), ("straw", "lost"),
        ("retort", "oil"), ("retort", "char"), ("boiler", "heat"), ("heat", "still"),
        ("still", "ethanol"), ("oil", "refinery"), ("ethanol", "refinery"), ("char", "unsold"),
    ]  # fmt: skip
    nodes = diagram(FlowDiagram("", [(*link, "1,000 t") for link in links])).nodes
    steps = [(a, b) for a in nodes for b in a.neighbours if b.row > a.row]
    for (a, b), (c, d) in combinations(steps, 2):
        assert a.row != c.row or (a.x - c.x) * (b.x - d.x) >= 0
