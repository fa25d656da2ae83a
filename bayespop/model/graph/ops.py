"""The banded map of `whitening.banded` as a PyTensor operation with a gradient."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayespop.demography.grid import Array, Tensor
from bayespop.kernels import fingerprint
from bayespop.model.whitening.banded import unwhiten_adjoint_kernel, unwhiten_kernel, whitened

_VERSION = int(fingerprint(unwhiten_kernel) + fingerprint(unwhiten_adjoint_kernel), 16)
"""PyTensor's cache of compiled code cannot see into the kernels."""


class _Kernel(Op):
    __props__ = ()
    kernel: Any
    output_ndims: tuple[int, ...]

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.output_ndims]
        return Apply(self, [pt.as_tensor(value).astype("float64") for value in inputs], outputs)

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list]) -> None:
        # Numba would compile the kernel anew for each layout of the arrays.
        results = self.kernel(*(np.array(value, order="C") for value in inputs))
        for slot, value in zip(outputs, results, strict=True):
            slot[0] = value


class UnwhitenAdjoint(_Kernel):
    kernel = staticmethod(unwhiten_adjoint_kernel)
    output_ndims = (2, 2, 1, 1, 1)


class Unwhiten(_Kernel):
    kernel = staticmethod(unwhiten_kernel)
    output_ndims = (1, 0, 2, 1)

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        path, _, factor, half = outputs
        used = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:2], cotangents[:2], strict=True)
        ]
        gradients = UnwhitenAdjoint()(*inputs[2:4], factor, half, path, *used)
        return [grad_not_implemented(self, 0, inputs[0]), *gradients]


@register_funcify_default_op_cache_key(Unwhiten)
def _compile_unwhiten(op: Op, **_: Any) -> tuple[Any, int]:
    def forward(*inputs: Array) -> Any:
        return unwhiten_kernel(*inputs)

    return numba_njit(forward), _VERSION


@register_funcify_default_op_cache_key(UnwhitenAdjoint)
def _compile_adjoint(op: Op, **_: Any) -> tuple[Any, int]:
    def adjoint(*inputs: Array) -> Any:
        return unwhiten_adjoint_kernel(*inputs)

    return numba_njit(adjoint), _VERSION


def unwhiten(gaussian: Sequence[Tensor], noise: Tensor) -> tuple[Tensor, Tensor]:
    """The flat path x for z = `noise`, and the log Jacobian of z to x.

    `gaussian` is blocks, start, window, weights and h. P is the sum of the `blocks` (year, k, band)
    from its diagonal to the right, of `start` (p k, p k) on the first p years, and of `window`
    ((p + 1) k, (p + 1) k) times one of the `weights` on every run of p + 1 years.
    """
    path, log_jacobian, _, _ = Unwhiten()(*gaussian, noise)
    return path, log_jacobian


def whiten(gaussian: Sequence[Tensor], path: Tensor) -> Tensor:
    """The inverse of `unwhiten`: z = L' x - L^-1 h, from the flat path x."""
    _, _, factor, half = Unwhiten()(*gaussian, pt.zeros_like(path))
    years, k, _ = gaussian[0].type.shape
    return whitened(factor, half, path, years, k, pt)
