"""People by age in a run that is too large to keep single ages in every draw.

Each draw keeps five-year groups. A single age is its mean over the draws, plus its regression on
its group's departure from the mean. So whole groups are exact, and so are the means.
"""

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.projection.age_groups import GROUP_OF_AGE, in_groups


def stored_people(dataset: xr.Dataset, prefix: str, draws: slice, places: Array | slice) -> Array:
    """(draw, year, place, sex, age), of the regions or of the areas."""
    if f"{prefix}population" in dataset:
        return np.asarray(dataset[f"{prefix}population"].variable[draws, :, places])
    groups = np.asarray(dataset[f"{prefix}age_groups"].variable[draws, :, places])
    mean, slope = (
        np.asarray(dataset[f"{prefix}age_{part}"].variable[:, places]) for part in ("mean", "slope")
    )
    people = (groups - in_groups(mean))[..., GROUP_OF_AGE] * slope + mean
    if people.min() < 0:
        np.maximum(people, 0, out=people)
        people *= (groups / np.maximum(in_groups(people), 1e-30))[..., GROUP_OF_AGE]
    return people


def people_variable(dataset: xr.Dataset, prefix: str) -> xr.DataArray:
    """That from which `stored_people` reads the draws."""
    return dataset[prefix + ("population" if f"{prefix}population" in dataset else "age_groups")]
