"""This module finds sizes by a word of their names or, where names say nothing, by their places."""

from collections.abc import Set

import numpy as np

from streamtick.readers.columns.amounts import Amounts, has_side
from streamtick.readers.columns.guess import is_counter, is_running
from streamtick.readers.columns.numbers import Floats
from streamtick.readers.tables.headers import PRICES, ideas_in, key_of, role_of


def find_sizes(amounts: Amounts, stated: Set[str]) -> None:
    """Add to the roles, but for those in `stated`. A `volume` that is the day's total loses its role."""
    roles = amounts.roles
    if "size" in roles and "size" not in stated and _is_days_volume(amounts, roles["size"]):
        del roles["size"]
    lacks_size = "price" in roles and "size" not in {*roles, *stated}
    lacks_sides = roles.keys() >= {"bid", "ask"} and not {"bid_size", "ask_size"} & {*roles, *stated}
    if not (lacks_size or lacks_sides):
        return
    sizes = [name for name in amounts.unused(unlike="price") if _may_be_size(amounts, name)]
    order = amounts.sample.columns

    def beside(role: str, places: int) -> str | None:
        name = dict(enumerate(order)).get(order.index(roles[role]) + places, "")
        is_likely = "size" in ideas_in(name) or not (role_of(roles[role]) and ideas_in(roles[role]))
        return name if name in sizes and name not in roles.values() and is_likely else None

    if lacks_size:
        named = (name for name in sizes if "size" in ideas_in(name) or key_of(name) in ("s", "v"))
        is_nameless = len(key_of(roles["price"])) > 1  # in JSON's single letters, the order means nothing
        if size := next((name for name in named if not has_side(name)), None) or (
            is_nameless and beside("price", 1)
        ):
            roles["size"] = size
    for places in (1, 2, -1) if lacks_sides else ():
        if (bid_size := beside("bid", places)) and (ask_size := beside("ask", places)):
            roles.update(bid_size=bid_size, ask_size=ask_size)
            break
    rest = [name for name in sizes if name not in roles.values()]
    if lacks_size and "size" not in roles and len(rest) == 1:
        is_next = order.index(rest[0]) == order.index(roles["price"]) + 1
        if not amounts.has_header or (
            is_next and amounts.sample[rest[0]].n_unique() > 5 and _is_whole(amounts[rest[0]])
        ):
            roles["size"] = rest[0]


def _is_whole(numbers: Floats) -> bool:
    """A sign may give the trade's side."""
    return bool((abs(numbers) >= 1).all() and not (numbers % 1).any())


def _may_be_size(amounts: Amounts, name: str) -> bool:
    prices = (amounts.roles[role] for role in PRICES if role in amounts.roles)
    is_a_price = amounts.moves(name) and any(amounts.keeps_close(name, price) for price in prices)
    return not (is_a_price or is_counter(amounts.sample[name]) or _adds_up(amounts, name))


def _adds_up(amounts: Amounts, name: str) -> bool:
    """Either way, since the newest row may be first."""
    return amounts.sample.height >= 8 and any(
        is_running(amounts[name] ** way, amounts.groups) for way in (1, -1)
    )


def _is_days_volume(amounts: Amounts, name: str) -> bool:
    is_named_so = "vol" in key_of(name) or not name.isascii()
    return is_named_so and _adds_up(amounts, name) and len(np.unique(np.diff(amounts[name]))) > 2
