"""The measurements of speed.py. Each runs in a process of its own, and prints its figures."""

import builtins
import gc
import json
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager
from functools import wraps

STAGES = {
    "bayespop.inference.sampling": {
        "_Job.compile": "compile",
        "sample_components": "sample",
        "_Job._tree": "diagnostics",
    },
    "bayespop.projection.forecast": {"forecast_dataset": "simulate", "project": "project"},
    "bayespop.results.store": {"write_run": "write"},
    "bayespop.reporting.page": {"render_report": "report"},
}


class Clock:
    """Books the main thread's time to the innermost stage that it is in."""

    def __init__(self):
        self.seconds, self.open, self.since = Counter(), ["other"], time.monotonic()

    @contextmanager
    def stage(self, name):
        self.book()
        self.open.append(name)
        try:
            yield
        finally:
            self.book()
            self.open.pop()

    def book(self):
        before, self.since = self.since, time.monotonic()
        self.seconds[self.open[-1]] += self.since - before

    def timed(self, function, name):
        @wraps(function)
        def call(*arguments, **options):
            if threading.current_thread() is not threading.main_thread():
                return function(*arguments, **options)
            with self.stage(name):
                return function(*arguments, **options)

        return call


def command(*arguments):
    """The real command line. The wait for the chains is split as their gradients are."""
    clock, waiting, steps = Clock(), dict(STAGES), Counter()
    plain_import = builtins.__import__

    def counted(sample):
        def call(*arguments, progress_callback, **options):
            seen = Counter()

            def count(chains):
                for i, chain in enumerate(chains):
                    new = chain.total_num_steps - seen[i]
                    seen[i] += new
                    steps["tune" if chain.tuning else "sample"] += new
                progress_callback(chains)

            return sample(*arguments, progress_callback=count, **options)

        return call

    def import_and_watch(name, *arguments, **options):
        new = name not in sys.modules
        module = (clock.timed(plain_import, "import") if new else plain_import)(
            name, *arguments, **options
        )
        if new and name == "nutpie":
            module.sample = counted(module.sample)
        for path, stage in waiting.pop(name, {}).items():
            *holder, function = path.split(".")
            owner = getattr(sys.modules[name], holder[0]) if holder else sys.modules[name]
            setattr(owner, function, clock.timed(getattr(owner, function), stage))
        return module

    builtins.__import__ = import_and_watch
    from bayespop.cli.main import main

    sys.argv[1:] = arguments
    try:
        main()
    except SystemExit as stop:
        if stop.code:
            raise
    clock.book()
    if steps:
        clock.seconds["tune"] = clock.seconds["sample"] * steps["tune"] / steps.total()
        clock.seconds["sample"] -= clock.seconds["tune"]
    return clock.seconds


def stored_fit(run):
    import bayespop as bp

    fit = bp.open(run).fit
    fit.forecast(draws=10, progress=False)
    gc.collect()
    return fit


def forecast(run):
    fit = stored_fit(run)
    began = time.monotonic()
    fit.forecast(progress=False)
    return {"work": time.monotonic() - began}


def leslie(run):
    """One matrix product for each draw and year. The rates and life tables are given, for free."""
    import numpy as np

    import bayespop as bp
    from bayespop.demography.life_table import life_table

    dataset = bp.open(run).dataset
    start = dataset["population"][0, 0].to_numpy().ravel()
    mothers, ages = dataset["mother_age"].to_numpy(), dataset.sizes["age"]
    rows = np.array([sex * ages + age for sex in (0, 1) for age in range(1, ages)])
    migrants, seconds = start / start.sum(), 0.0
    people = np.empty((*dataset["population"].shape[:2], len(start)))
    for draw in range(len(people)):
        one = dataset.isel(draw=draw)
        ratios = life_table(one["death_rate"].to_numpy().astype(float)).survival_ratio
        fertility, net = one["fertility_rate"].to_numpy(), one["net_migration"].to_numpy()
        began, now = time.monotonic(), start
        for year, ratio in enumerate(ratios):
            people[draw, year] = now
            matrix = np.zeros((len(now), len(now)))
            matrix[rows, rows - 1] = ratio[:, 1:-1].ravel()
            matrix[ages - 1, ages - 1], matrix[-1, -1] = ratio[:, -1]
            matrix[0, mothers] = 0.487 * ratio[0, 0] * fertility[year]
            matrix[ages, mothers] = 0.513 * ratio[1, 0] * fertility[year]
            now = matrix @ now + net[year] * migrants
        seconds += time.monotonic() - began
    ours = dataset["population"][:, -1].sum(["sex", "age"]).median()
    return {
        "work": seconds,
        "last total over ours": np.median(people[:, -1].sum(axis=1)) / float(ours),
    }


def fill(run):
    import numpy as np

    import bayespop as bp

    size = bp.open(run).dataset.nbytes // 8
    began = time.monotonic()
    np.ones(size).copy()
    return {"work": time.monotonic() - began}


def sampling(who, data, name):
    """From the data to the draws. Ours has its diagnostics and any retries counted too."""
    import arviz as az
    import pymc as pm
    from bayespop.inference.sampling import sample_components
    from rich.progress import Progress

    import bayespop as bp
    from bayespop.api.fitting import resolve
    from bayespop.model.registry import component

    used, settings = resolve(bp.load(data), "default")
    made = component(name, used.observations, settings)
    began = time.monotonic()
    if who == "pymc":
        tree = pm.sample(
            model=made.model(),
            nuts_sampler="pymc",
            cores=2,
            random_seed=settings.seed,
            quiet=True,
            compute_convergence_checks=False,
        )
    else:
        tree, _ = sample_components({name: made}, settings, Progress(disable=True), {})[name]
    seconds = time.monotonic() - began
    ess = az.ess(tree, var_names=[variable.name for variable in made.model().free_RVs])
    return {"work": seconds, "ESS": min(float(values.min()) for values in ess.data_vars.values())}


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    probes = {probe.__name__: probe for probe in (command, forecast, leslie, fill)}
    print(json.dumps(probes[name](*arguments) if name in probes else sampling(name, *arguments)))
