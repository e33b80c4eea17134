"""Points that lie on separate networks, and what would join them."""

from collections.abc import Mapping, Sequence

import numpy as np

from gisdata.errors import listing
from gisdata.geodesy import Floats
from gisdata.roads.network import RoadNetwork

_NETWORKS_NAMED = 3


def describe_split(network: RoadNetwork, places: Mapping[str, tuple[Sequence[str], Floats]]) -> str:
    """Sentences on the points off the main network, or "". `places` holds names and points."""
    points = np.vstack([np.empty((0, 2)), *(points for _, points in places.values())])
    piece = network.piece_of[network.segments.ends[network.index.nearest(points).segment, 0]]
    pieces, first, counts = np.unique(piece, return_index=True, return_counts=True)
    if len(pieces) < 2:
        return ""
    _, *others = pieces[np.lexsort((first, -counts))]
    section = np.repeat(list(places), [len(names) for names, _ in places.values()])
    names = np.array([name for names, _ in places.values() for name in names], dtype=object)
    text = f"The points lie on {len(pieces):,} separate road networks, with no route between them."
    for other in others[:_NETWORKS_NAMED]:
        found = {each: names[(piece == other) & (section == each)] for each in places}
        who = " and ".join(f"{each} {listing(n)}" for each, n in found.items() if len(n))
        text += f" On {'the other' if len(others) == 1 else 'another'}: {who}."
    return text
