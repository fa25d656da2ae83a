"""Countries added up to their areas and to the whole, draw by draw."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayespop.data.areas import Areas
from bayespop.demography.grid import Array
from bayespop.demography.projector import total
from bayespop.demography.survival import life_expectancy
from bayespop.projection.age_groups import in_groups, moments

type Accounts = dict[str, Array]
"""Arrays by (draw, year, ...) that can be added: `population`, `exposure` and `died` by sex and
age, `women` and `born` by the mother's age, and any other variables of a forecast."""

REGIONS, AREAS, MOMENTS = "regional_", "area_", "age_moments"
EVENTS = ("births", "deaths", "net_migration")
_WEIGHTS = ("exposure", "died", "women", "born")


def accounts(fertility_rate: Array, death_rate: Array, women: Array, exposure: Array) -> Accounts:
    """Those from which a sum's rates follow."""
    women, exposure = women + 1e-9, exposure + 1e-9
    parts = exposure, exposure * death_rate, women, women * fertility_rate
    return dict(zip(_WEIGHTS, parts, strict=True))


@dataclass(frozen=True)
class Layout:
    countries: Sequence[str]
    areas: Areas
    mother_ages: Array
    single_ages: bool = True
    """Otherwise the countries and areas keep five-year groups, and no rates by age."""

    @property
    def order(self) -> list[str]:
        """Area by area, so that few sums are open at a time."""
        return sorted(self.countries, key=lambda code: self.areas.above(code)[::-1])


class Sums:
    """`found` has a forecast's variables, once every country has been added."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.found = layout, dict[str, Array]()
        self.places = {
            REGIONS: list(layout.countries),
            AREAS: layout.areas.holding(layout.countries),
        }
        self.waiting = Counter(self._parent(c) for codes in self.places.values() for c in codes)
        self.open: dict[str, Accounts] = {}

    def add(self, code: str, own: Accounts, prefix: str = REGIONS) -> None:
        """The arrays of `own` are used up."""
        self._keep(prefix, self.places[prefix].index(code), own)
        parent = self._parent(code)
        if (so_far := self.open.setdefault(parent, own)) is not own:
            for name, values in own.items():
                so_far[name] += values
        self.waiting[parent] -= 1
        if self.waiting[parent]:
            return
        if parent:
            self.add(parent, self.open.pop(parent), AREAS)
            return
        whole = self.open.pop(parent)
        self.found |= whole | (rates := _rates(whole))
        ages = self.layout.mother_ages + 0.5
        self.found["mean_age"] = np.vecdot(rates["fertility_rate"], ages) / rates["tfr"]

    def _parent(self, code: str) -> str:
        return self.layout.areas.parents.get(code, "")

    def _keep(self, prefix: str, place: int, own: Accounts) -> None:
        people, rates = own["population"], _rates(own)
        kept = {name: own[name] for name in EVENTS} | {"total": total(people)}
        kept |= {"tfr": rates["tfr"], "e0": rates["e0"].astype("float32")}
        if not self.layout.single_ages:
            kept |= {"age_groups": in_groups(people).astype("float32"), MOMENTS: moments(people)}
        else:
            kept["population"] = people.astype("float32")
            for name in ("fertility_rate", "death_rate") if prefix == REGIONS else ():
                kept[name] = rates[name].astype("float32")
        for name, values in kept.items():
            if prefix + name not in self.found:
                shape = (*values.shape[:2], len(self.places[prefix]), *values.shape[2:])
                self.found[prefix + name] = np.empty(shape, values.dtype)
            self.found[prefix + name][:, :, place] = values


def _rates(own: Accounts) -> dict[str, Array]:
    fertility_rate, death_rate = own["born"] / own["women"], own["died"] / own["exposure"]
    found = {"tfr": fertility_rate.sum(axis=-1), "e0": life_expectancy(death_rate)}
    return found | {"fertility_rate": fertility_rate, "death_rate": death_rate}
