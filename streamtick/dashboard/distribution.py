"""This module turns a price signal's ``law`` into probabilities, by asking the model that it names."""

import math
from collections.abc import Iterable

from streamtick.models.base import Published, model_classes
from streamtick.registry import PRICE_MODELS
from streamtick.signals import Law


def published_by(family: str) -> Published | None:
    """The price model's formulas. None if its signals only summarise its forecast, or it is unknown here."""
    entry = PRICE_MODELS.get(family)
    return model_classes()[entry.model].published if entry and entry.model else None


def probabilities(law: Law, moves: Iterable[int]) -> list[float] | None:
    """The probability of each move, if the price model publishes its whole distribution."""
    if (published := published_by(law.family)) is None:
        return None
    form = law.location, law.scale, law.shape or math.nan, law.inflation
    return [math.exp(published.logpmf(*form, y)) for y in moves]
