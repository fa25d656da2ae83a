"""One known table, written in random combinations of layouts, comes back or is refused."""

import csv
import io
import random
from itertools import product

import numpy as np
import pandas as pd
import pytest

import bayespop as bp

YEARS, AGES = (2019, 2020, 2021), range(12)
WORDS = [
    ("Year", "Sex", "Age", "Women", "Men", "Total", "{} years", "{} years and over"),
    ("Jahr", "Geschlecht", "Alter", "weiblich", "männlich", "Insgesamt", "{} Jahre", "{} und mehr"),
    ("Année", "Sexe", "Âge", "Femmes", "Hommes", "Ensemble", "{} ans", "{} ans ou plus"),
    ("Año", "Sexo", "Edad", "Mujeres", "Hombres", "Total", "{} años", "{} y más años"),
    ("år", "kjønn", "alder", "Kvinner", "Menn", "I alt", "{}", "{}+"),
]
DATES = {
    0: ["1 January", "au 1er janvier", "a 1 de enero", "zu Jahresbeginn"],
    6: ["as at 30 June", "on July 1", "mid-year", "annual average", "Jahresdurchschnitt"],
    12: ["31 December", "am 31.12.", "at the end of the year", "au 31 décembre"],
}
"""By the months past 1 January."""
THOUSANDS = ["in thousands", "(1,000)", "in Tausend", "en milliers"]


def count(year, sex, age):
    return 9000 - 310 * age + 170 * (year - 2019) + 530 * (sex == "male")


def expected(months):
    years = {0: YEARS, 6: YEARS[1:], 12: [year + 1 for year in YEARS]}[months]
    cells = product(years, ("female", "male"), AGES)
    return [[year, sex, age, count(year - months / 12, sex, age)] for year, sex, age in cells]


class Layout:
    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        *names, women, men, total, single, last = pick.choice(WORDS)
        self.names = dict(zip(("year", "sex", "age"), names, strict=True))
        ages = {(last if age == AGES[-1] else single).format(age): [age] for age in AGES}
        self.labels = {
            "year": {str(year): [year] for year in YEARS},
            "sex": self.with_total({women: ["female"], men: ["male"]}, total),
            "age": self.with_total(ages, total),
        }
        order = pick.sample(list(self.names), 3)
        self.parted = pick.choice([None, None, "sheets", "blocks", "sections", "beside"])
        self.outer = None
        if self.parted:
            order.remove(outer := pick.choice(["year", "sex"]))
            self.outer = outer
        down = pick.randint(1, len(order))
        self.down, self.across = order[:down], order[down:]
        self.merged, self.flags, self.codes = (pick.random() < p for p in (0.5, 0.2, 0.2))
        self.months, self.scale = pick.choice(list(DATES)), pick.choice([1, 1, 1000])
        said = [pick.choice(DATES[self.months]), *[pick.choice(THOUSANDS)] * (self.scale > 1)]
        self.title, self.notes = [["Population " + ", ".join(said)]], [[], ["Source: invented"]]
        if pick.random() < 0.3 and self.scale == 1:
            self.title, self.notes = [["Table 3"]], [[], [f"Note: population {said[0]}."]]

    def with_total(self, parts, total):
        whole = {total: [one for (one,) in parts.values()]}
        return self.random.choice([parts, whole | parts, parts | whole])

    def figure(self, cell):
        parts = product(*(self.labels[dim][cell[dim]] for dim in self.names))
        total = sum(count(*part) for part in parts)
        return total / self.scale if self.scale > 1 else total

    def keys(self, dims):
        """Each combination of labels, and how it is shown."""
        keys = list(product(*(self.labels[dim] for dim in dims)))
        for key, before in zip(keys, [(), *keys], strict=False):
            same = [self.merged and key[: i + 1] == before[: i + 1] for i in range(len(dims))]
            yield (
                dict(zip(dims, key, strict=True)),
                ["" if x else y for x, y in zip(same, key, strict=True)],
            )

    def table(self, fixed):
        """The rows of the header, and those of the body."""
        columns, gap = list(self.keys(self.across)), [""] * self.flags
        stub = [self.names[dim] for dim in self.down] + ["Code"] * self.codes
        heads = [
            [x for _, shown in columns for x in (shown[i], *gap)] for i in range(len(self.across))
        ] or [["Value", *gap]]
        header = [[""] * len(stub) + row for row in heads[:-1]] + [stub + heads[-1]]
        body = []
        for n, (key, shown) in enumerate(self.keys(self.down)):
            figures = (self.figure(fixed | key | column) for column, _ in columns)
            flag = ["p" * (n % 3 == 0)] * self.flags
            body.append(
                [*shown, *[f"C{n}"] * self.codes, *(x for y in figures for x in (y, *flag))]
            )
        return header, body

    def sheets(self):
        if not self.parted:
            header, body = self.table({})
            return {"Data": self.title + header + body + self.notes}
        tables = {label: self.table({self.outer: label}) for label in self.labels[self.outer]}
        if self.parted == "sheets":
            return {x: self.title + head + body + self.notes for x, (head, body) in tables.items()}
        if self.parted == "sections":
            rows = next(iter(tables.values()))[0]
            rows += [row for label, (_, body) in tables.items() for row in [[label], *body]]
        elif self.parted == "blocks":
            rows = [row for x, (head, body) in tables.items() for row in [[], [x], *head, *body]]
        else:
            panels = [[[x] + [""] * (len(a[0]) - 1), *a, *b] for x, (a, b) in tables.items()]
            rows = [[x for part in row for x in (*part, "")] for row in zip(*panels, strict=True)]
        return {"Data": self.title + rows + self.notes}

    def file(self):
        if len(sheets := self.sheets()) > 1 or self.random.random() < 0.3:
            return sheets
        csv.writer(text := io.StringIO()).writerows(sheets["Data"])
        return text.getvalue()


@pytest.mark.slow
def test_a_known_table_comes_back_or_is_refused(read):
    refused = {}
    for seed in range(200):
        layout = Layout(seed)
        try:
            table = read(layout.file())
        except bp.InputError as error:
            refused[seed] = str(error)
            continue
        right = pd.DataFrame(expected(layout.months), columns=list(table))
        table["age"] = table["age"].astype(str).str.rstrip("+").astype(int)
        assert table.iloc[:, :3].equals(right.iloc[:, :3]), seed
        assert np.allclose(table["count"], right["count"]), seed
    assert len(refused) <= 3, refused
