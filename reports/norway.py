"""The README's figure.

python reports/norway.py RUN_OF_NORWAY
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import bayespop as bp

if __name__ == "__main__":
    forecast, figure = bp.open(sys.argv[1]), Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    bp.plots.fan(forecast, "population", ax=left, title="Population of Norway")
    bp.plots.pyramid(forecast, 2050, ax=right)
    bp.plots.save(left, Path(__file__).with_suffix(".png"))
