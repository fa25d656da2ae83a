"""Write the simulated example in data/example from its true_parameters.toml."""

import shutil
import tempfile
from pathlib import Path

from simulator import simulate

from bayespop.data.dataset import write_data
from bayespop.data.io.reading.text import read_toml

EXAMPLE = Path(__file__).parents[1] / "data" / "example"

if __name__ == "__main__":
    simulation = simulate(read_toml(EXAMPLE / "true_parameters.toml"))
    with tempfile.TemporaryDirectory() as scratch:
        write_data(simulation.data, Path(scratch, "data"))
        shutil.copytree(Path(scratch, "data"), EXAMPLE, dirs_exist_ok=True)
    simulation.truth.to_csv(EXAMPLE / "true_paths.csv", float_format="%.6g", lineterminator="\n")
