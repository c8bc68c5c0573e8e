import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcrs.coherence import kernels
from jaxcrs.coherence.kernels import Window

CASES = [(Window(5, "linear"), 203), (Window(0, "cubic"), 5), (Window(8, "cubic"), 40)]
ON_ACCELERATOR = [(Window(3, "linear", 0), 20), (Window(2, "cubic", 0), 20), (Window(17, "linear", 0), 8)]


def inputs(seed, traces):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=3000), rng.integers(0, 2950, traces, np.int32), rng.random(traces), rng.random(traces))


@pytest.mark.parametrize("form", [kernels.tuned_sums, kernels.lagwise_sums])
@pytest.mark.parametrize(("window", "traces"), [*CASES, (Window(17, "linear"), 8)])
def test_each_devices_kernel_is_the_plain_one(x64, form, window, traces):
    tuned, plain = (jax.jit(own, static_argnums=4) for own in (form, kernels.plain_sums))

    @given(st.integers(0, 2**31))
    def check(seed):
        for a, b in zip(tuned(*inputs(seed, traces), window), plain(*inputs(seed, traces), window), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-11, atol=1e-11)

    check()


@pytest.mark.parametrize(("window", "traces"), CASES + ON_ACCELERATOR)
def test_the_custom_derivatives_are_those_of_the_plain_kernel(x64, window, traces):
    def derivatives(form):
        def scalar(samples, start, fraction, weight):
            stack, energy, fold = form(samples, start, fraction, weight, window)
            return (stack**2).sum() / (energy.sum() * fold)

        return jax.jit(
            lambda *x: (jax.grad(scalar, (0, 2, 3))(*x), jax.jacfwd(scalar, 2)(*x), jax.hessian(scalar, 2)(*x))
        )

    custom, plain = derivatives(kernels.sums), derivatives(kernels.plain_sums)

    @given(st.integers(0, 2**31))
    def check(seed):
        for a, b in zip(*(jax.tree.leaves(f(*inputs(seed, traces))) for f in (custom, plain)), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-8, atol=1e-12)

    check()
