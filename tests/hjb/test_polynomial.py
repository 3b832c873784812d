"""The quick way to a polynomial's first derivatives agrees with autograd."""

import pytest
import torch

from epiecon.hjb.polynomial import Polynomial


@pytest.mark.parametrize(("count", "terms"), [(1, 1), (1, 9), (2, 30), (3, 80), (4, 120)])
def test_linearised_has_the_same_value_and_slopes_within_the_box_and_beyond(count, terms):
    draw = {"dtype": torch.float64, "generator": torch.Generator().manual_seed(terms)}
    polynomial, spread = Polynomial(count), torch.arange(1, count + 1)
    polynomial.reshape(torch.rand(300, count, **draw) * spread, terms)
    polynomial.assign(torch.randn(terms, **draw))
    x = ((1.4 * torch.rand(50, count, **draw) - 0.2) * spread).requires_grad_()
    quick, exact = (
        torch.column_stack([height, *torch.autograd.grad(height.sum(), x)])
        for height in (polynomial.linearised(x), polynomial(x))
    )
    torch.testing.assert_close(quick, exact, rtol=1e-7, atol=1e-7)
