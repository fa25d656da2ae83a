"""The measurements of speed.py. Each runs in a process of its own, and prints its figures."""

import json
import runpy
import sys
import time
from functools import partial

import numpy as np

import bayespop as bp


def drop_simd():
    """Give the interpreter NumPy's exp and log. It then needs a cache of its own."""
    from bayespop.inference._speed import simd

    simd.exp, simd.log = np.exp, np.log


def without_simd(*arguments):
    drop_simd()
    sys.argv[1:] = arguments
    runpy.run_module("bayespop", run_name="__main__")


def engine(folder, name):
    """All three models, to the end of one chain each. `chain` is the time of those chains alone."""
    if name == "tape without simd":
        drop_simd()
    import nutpie

    from bayespop.api.fitting import resolve
    from bayespop.chunks import one_blas_thread
    from bayespop.inference.nuts import first_trajectories
    from bayespop.model.registry import components

    data, settings = resolve(bp.load(folder), "default")
    options = {"chains": 1, "cores": 1, "seed": 1, "progress_bar": False}
    if "tape" in name:
        options |= first_trajectories(settings)
    figures = {"chain": 0.0, "gradients": 0}
    with one_blas_thread():
        for component in components(data.observations, settings).values():
            # Without the Laplace metric, nutpie needs the longer tuning of fixed-priors.
            model = taped(component) if "tape" in name else plain(component, name)
            tune = settings.sampler.tune if "tape" in name else 400
            began = time.monotonic()
            trace = nutpie.sample(model, tune=tune, draws=settings.sampler.draws, **options)
            figures["chain"] += time.monotonic() - began
            steps = (trace[g]["n_steps"].sum() for g in ("sample_stats", "warmup_sample_stats"))
            figures["gradients"] += int(sum(steps))
    return figures


def taped(component):
    from bayespop.inference._speed.native import nutpie_model
    from bayespop.inference.compiling import component_density
    from bayespop.inference.metric import laplace_metric
    from bayespop.inference.nuts import first_point

    density = component_density(component)
    metric = laplace_metric(density.function(), density.start, 96)
    return nutpie_model(density, metric, partial(first_point, density, metric))


def plain(component, backend):
    import nutpie

    from bayespop.model.registry import own_model

    if backend == "jax":
        lend_kernels_to_jax()
    model = own_model(component)
    names = [variable.name for variable in model.free_RVs]
    return nutpie.compile_pymc_model(model, backend=backend, var_names=names, freeze_model=False)


def lend_kernels_to_jax():
    """JAX has no banded Cholesky factor, so it calls ours."""
    import jax
    from pytensor.link.jax.dispatch import jax_funcify

    from bayespop.model.graph.ops import Unwhiten, UnwhitenAdjoint

    def funcify(op, **_):
        def kernel(*inputs):
            return op.kernel(*(np.array(value, order="C") for value in inputs))

        def call(*inputs):
            with np.errstate(all="ignore"):
                results = kernel(*(np.ones(np.shape(value)) for value in inputs))
            shapes = tuple(jax.ShapeDtypeStruct(one.shape, one.dtype) for one in results)
            return jax.pure_callback(kernel, shapes, *inputs)

        return call

    for op in (Unwhiten, UnwhitenAdjoint):
        jax_funcify.register(op)(funcify)


if __name__ == "__main__":
    probes = {one.__name__: one for one in (without_simd, engine)}
    print(json.dumps(probes[sys.argv[1]](*sys.argv[2:])))
