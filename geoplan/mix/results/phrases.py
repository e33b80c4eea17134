"""The plants and options of a generation mix, as people call them."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from geoplan.core.story import (
    words,
)
from geoplan.mix.schema import MixStudy

Figures = Mapping[str, Any]
Frames = Mapping[str, pd.DataFrame]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def technology_text(study: MixStudy, name: str) -> str:
    return study.technologies[name].label or words(name)


def option_labels(study: MixStudy, options: Iterable[str]) -> list[str]:
    """Each option as words, unless two would then read alike."""
    texts: dict[str, str] = {}
    for name, kind in study.technologies.items():
        own = technology_text(study, name)
        texts |= {name: own, f"standing_{name}": f"standing {own}"}
        texts |= {
            f"{name}_to_{to}": f"{own} to {technology_text(study, to)}" for to in kind.switch_to
        }
    names = list(options)
    labels = [capitalised(texts[name]) for name in names]
    return labels if len(set(labels)) == len(labels) else names


def name_column(plants: pd.DataFrame) -> str:
    return "label" if "label" in plants else "name"
