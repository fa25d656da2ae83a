"""Write the simulated regional example in data/regions from its truth.csv."""

import gzip
from pathlib import Path

import pandas as pd
from simulated_regions import simulate_regions

from bayespop.data.dataset import folder_files
from bayespop.data.io.reading.text import read_toml

DATA = Path(__file__).parents[1] / "data"

if __name__ == "__main__":
    nation = read_toml(DATA / "example" / "true_parameters.toml") | {
        "first_year": 2005,
        "years": 20,
    }
    truth = pd.read_csv(DATA / "regions" / "truth.csv", index_col="region")
    for name, content in folder_files(simulate_regions(nation, truth)).items():
        if len(content) > 10_000:
            name, content = f"{name}.gz", gzip.compress(content, mtime=0)
        (DATA / "regions" / name).write_bytes(content)
