from dataclasses import astuple
from math import log, log2

import pytest
from pytest import approx

from habeas.errors import UsageError
from habeas.schemes import bounds
from habeas.schemes.bounds import ListBound

# log n = 10, log q = 6 and log L = 5, so that log log (q n) = 4.
N, Q, LISTS = 1024, 64, ListBound(0.25, 32)


def test_a_tebibyte_in_the_products_field():
    n = q = 2**128
    lists = bounds.johnson(n, q, 2**40 // 16)
    assert lists == ListBound(2**-46, 2**257)
    assert astuple(bounds.single(n, q, lists)) == (256, 256, 2**-46, 785)


def test_a_tebibyte_modulo_primes_of_128_bits():
    n, q = 3 * 2**119, 2**128
    lists = bounds.johnson(n, q, 2**43 // 127)
    assert log2(lists.pass_rate) == approx(-42.29, abs=0.01)
    assert bounds.single(n, q, lists).slack_bits == approx(755.25, abs=0.01)


def test_johnson_with_an_alphabet_for_each_place():
    assert bounds.johnson(4, 7, 1, symbols=2 + 3 + 5 + 7) == ListBound(0.5, 34)


def test_each_theorem():
    assert astuple(bounds.single(N, Q, LISTS)) == (16, 16, 0.25, 6 + 5 + 30 + 8)
    shared = 8 + 6 + 6 + 40 + 8
    assert astuple(bounds.each(N, Q, LISTS, 8)) == (10 + 8 * 6, 128, 0.25, shared + 8 * 5)
    assert astuple(bounds.summed(N, Q, LISTS, 8)) == (16, 128, 0.25, shared + 5)
    assert astuple(bounds.parity(N, Q, LISTS, 8, 2, 1)) == (10 + 5 * 6, 128, 0.25, shared + 5)


@pytest.mark.parametrize(("q", "rho"), [(2, 0.11), (3, 0.4), (257, 0.9)])
def test_zyablov_pinsker_is_capacity_less_one_over_the_list_size(q, rho):
    entropy = rho * log(q - 1, q) - rho * log(rho, q) - (1 - rho) * log(1 - rho, q)
    assert bounds.zyablov_pinsker(q, ListBound(1 - rho, 100)) == approx(1 - entropy - 0.01)
    assert bounds.zyablov_pinsker(q, ListBound(1 - rho, 1)) == 0


def test_zyablov_pinsker_keeps_its_digits_at_tiny_pass_rates():
    rate = bounds.zyablov_pinsker(2**128, ListBound(2**-64, 2**257))
    assert rate * 2**64 == approx((64 - 1 / log(2)) / 128)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bounds.johnson(4, 7, 5),
        lambda: bounds.johnson(0, 7, 0),
        lambda: bounds.single(N, 1, LISTS),
        lambda: bounds.single(N, Q, ListBound(0.5, 0)),
        lambda: bounds.each(N, Q, LISTS, 0),
        lambda: bounds.parity(N, Q, LISTS, 3, 4, 0),
        lambda: bounds.zyablov_pinsker(4, LISTS),
    ],
)
def test_impossible_parameters_are_refused(call):
    with pytest.raises(UsageError):
        call()
