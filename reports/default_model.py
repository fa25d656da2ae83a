"""Make models/default.toml: priors pooled from the UN's estimates of 2024 and the national series.

python reports/default_model.py DATA
"""

import sys
from pathlib import Path

from studies import HERE, areas, world, write

import bayespop as bp

if __name__ == "__main__":
    model = bp.pool(world(data := Path(sys.argv[1])), areas=areas(data), inference="laplace")
    print(model, model.diagnostics(), model.left_out, sep="\n")
    if not model.converged or model.left_out:
        raise SystemExit("The default is left as it was.")
    model.save(HERE.parent / "models" / "default.toml", overwrite=True)
    write(model.diagnostics().dropna(axis="columns"), "default_model")
