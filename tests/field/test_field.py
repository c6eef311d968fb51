import os
import random
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.oracle import VECTORS, gmac_fingerprint, message, vector_file
from support.run import habeas

from habeas import field
from habeas.errors import HabeasError
from habeas.field import _native, kernels, reference
from habeas.storage.base import Meter

element = st.binary(min_size=16, max_size=16)
unhex = bytes.fromhex


@pytest.fixture(params=_native.kernels())
def kernel(request):
    assert _native.select(request.param)
    yield _native
    _native.select(kernels.ready())


@pytest.fixture(params=["reference", *_native.kernels()])
def any_field(request):
    _native.select(request.param)
    yield reference if request.param == "reference" else _native
    _native.select(kernels.ready())


def test_products_match_the_vectors(any_field):
    for case in VECTORS["multiply"]:
        assert any_field.multiply(unhex(case["a"]), unhex(case["b"])).hex() == case["product"]


def test_fingerprints_match_the_vectors(any_field):
    for case in VECTORS["fingerprint"]:
        data = message(vector_file(0, case["length"]))
        assert any_field.horner(unhex(case["point"]), data).hex() == case["fingerprint"]
    for case in VECTORS["tree"]:
        data = b"".join(message(vector_file(*file)) for file in enumerate(case["sizes"]))
        assert any_field.horner(unhex(case["point"]), data).hex() == case["fingerprint"]


@pytest.mark.parametrize("case", VECTORS["proof"], ids=lambda case: str(case["sizes"]))
def test_tags_and_proofs_match_the_vectors(any_field, case):
    size, secret, point = case["block_size"], unhex(case["secret"]), unhex(case["point"])
    files = [vector_file(*file) for file in enumerate(case["sizes"])]
    tags = b"".join(any_field.tags(secret, size, data) for data in files)
    assert tags.hex() == "".join(case["tags"])
    blocks = [data[at : at + size] for data in files for at in range(0, len(data), size)]
    factors = [field.power(point, i + 1) for i in range(len(blocks))]
    proof = any_field.combine(factors, blocks).ljust(size, b"\0")
    assert proof.hex() == case["proof"]
    assert any_field.horner(secret, proof) == any_field.weigh(point, tags)


def test_agrees_with_openssl_at_any_length_and_alignment(kernel):
    rng = random.Random(1)
    for length in [*range(70), *(rng.randrange(1 << rng.randrange(7, 20)) for _ in range(200))]:
        data, shift = rng.randbytes(length), rng.randrange(64)
        point, expected = gmac_fingerprint(rng.randbytes(32), data)
        assert kernel.horner(point, memoryview(bytes(shift) + message(data))[shift:]) == expected


@given(a=element, b=element, c=element)
def test_laws(kernel, a, b, c):
    multiply = kernel.multiply
    assert multiply(a, b) == multiply(b, a) == reference.multiply(a, b)
    assert multiply(a, multiply(b, c)) == multiply(multiply(a, b), c)
    assert multiply(a, field.add(b, c)) == field.add(multiply(a, b), multiply(a, c))
    assert multiply(a, field.ONE) == a
    assert kernel.power(kernel.power(kernel.power(a, 2**63), 2**63), 4) == a


@given(st.lists(st.tuples(element, st.binary(max_size=150)), max_size=20))
def test_combines_ragged_rows(kernel, pairs):
    factors, rows = [factor for factor, _ in pairs], [row for _, row in pairs]
    assert kernel.combine(factors, rows) == reference.combine(factors, rows)


@pytest.mark.parametrize("length", [1, 16, 17, 4095, 4096, 4097, 258_048, 262_143, 262_144])
def test_a_short_block_counts_as_padded(kernel, length):
    secret, data = random.Random(length).randbytes(16), vector_file(3, length)
    assert kernel.tags(secret, 262_144, data) == kernel.horner(secret, data.ljust(262_144, b"\0"))


def test_the_self_test_expects_what_the_reference_gives():
    assert kernels.exercise(reference) == kernels.KNOWN_ANSWER


@pytest.mark.parametrize("function", ["horner", "weigh", "tags", "combine"])
def test_a_miscompiled_kernel_is_caught(monkeypatch, function):
    right = getattr(_native, function)
    monkeypatch.setattr(_native, function, lambda *arguments: right(*arguments)[::-1])
    with pytest.raises(HabeasError, match="self-test"):
        kernels.ready.__wrapped__()


@pytest.mark.parametrize("name", _native.kernels())
def test_a_forced_kernel_is_shown_and_audits_what_another_sealed(sealed, name):
    habeas("--version", plain=True, env={"HABEAS_KERNEL": name}).expect(0, f"(kernel: {name})")
    habeas("audit", "r", env={"HABEAS_KERNEL": name}).expect(0)


def test_an_unusable_kernel_is_the_fault_of_whoever_has_it(sealed):
    habeas("audit", "r", env={"HABEAS_KERNEL": "abacus"}).expect(1, "portable")
    habeas("audit", "r", "--remote-command", "HABEAS_KERNEL=abacus habeas").expect(4, "abacus")


def test_reading_releases_the_gil():
    """Only Python code can stop this read, and it can only run if the GIL is free."""
    with open("holes", "wb") as file:
        file.truncate(2**30)
    meter, stopped = Meter().cells, []

    def read():
        reading = (os.open(".", os.O_RDONLY), [(b"holes", 2**30, 0, 2**30, 0)], 64, meter)
        with pytest.raises(InterruptedError):
            _native.read_proof(reading, field.ONE, 0)
        stopped.append(meter[0])

    thread = threading.Thread(target=read)
    thread.start()
    while not meter[0] and thread.is_alive():
        pass
    meter[2] = 1
    thread.join()
    assert stopped and 0 < stopped[0] < 2**30
