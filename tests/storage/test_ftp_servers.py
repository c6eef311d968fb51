"""The FTP servers that Debian has, with and without TLS."""

import os
from contextlib import ExitStack

import pytest
from support.file_servers import PASSWORD
from support.files import flip, make_tree, snapshot
from support.ftp_servers import make_certificate, running_ftp
from support.run import habeas

pytestmark = pytest.mark.slow

MIB = 1024**2


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("certificate"))


@pytest.fixture
def serve(tmp_path, configure, certificate):
    def start(name, tls=False):
        configure("ftp", password=PASSWORD, tls=tls)
        return stack.enter_context(running_ftp(name, tmp_path / "server", tls, certificate))

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("name", "tls"),
    [(name, tls) for name in ("pure-ftpd", "vsftpd", "proftpd") for tls in (False, True)]
    + [("vsftpd", "tls"), ("proftpd", "tls")],
)
def test_put_audit_repair_and_get(serve, certificate, monkeypatch, name, tls):
    place = serve(name, tls)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    monkeypatch.setenv("HABEAS_FTP_VERIFY", "1" if tls else "0")
    make_tree("data", {"large": 20 * MIB, "d/a b": 10, ".hidden": 5, "empty": 0})
    assert not habeas("put", "data", "r", place.url).expect(0).lines("notice")
    flip(place.folder / "large", 9 * MIB)
    os.remove(place.folder / "d/a b")
    found = habeas("audit", "r", "--download").expect(3).found
    assert found == [("damaged", "large"), ("missing", "d/a b")]
    habeas("repair", "r", "--from", "data").expect(0)
    habeas("seal", place.url, "r2").expect(0)
    habeas("get", "r2", "back").expect(0)
    assert snapshot("back") == snapshot("data")


def test_a_certificate_that_does_not_verify(serve):
    place = serve("proftpd", True)
    make_tree("data", {"f": 10})
    strict = {"HABEAS_FTP_VERIFY": "1"}
    habeas("put", "data", "r", place.url, env=strict).expect(4, "does not verify")
    assert not place.folder.exists()
    run = habeas("put", "data", "r", place.url, plain=True).expect(0)
    assert run.err.count("does not verify") == 1 and PASSWORD not in run.out + run.err


def test_settings_for_tls_that_cannot_be_met():
    url = "ftp://127.0.0.1:1/x"
    habeas("seal", url, "r", env={"HABEAS_FTP_VERIFY": "1"}).expect(2, "FSSPEC_FTP_TLS=true")
    habeas("seal", url, "r", env={"FSSPEC_FTP_TLS": "maybe"}).expect(2, "implicit TLS")


def test_a_listing_that_was_cut_is_an_error(serve):
    place = serve("pure-ftpd")
    make_tree(place.folder, {"first": 1})
    habeas("seal", place.url, "r").expect(0)
    make_tree(place.folder, {f"many/{number}": 0 for number in range(10_050)})
    habeas("seal", place.url, "r2").expect(4, "LimitRecursion")
    habeas("diff", "r").expect(4, "LimitRecursion")


@pytest.mark.parametrize("name", ["pure-ftpd", "vsftpd"])
def test_a_folder_that_cannot_be_listed_is_not_empty(serve, name):
    place = serve(name)
    make_tree(place.folder, {"f": 1, "shut/g": 1})
    os.chmod(place.folder / "shut", 0o111)
    run = habeas("seal", place.url, "r")
    assert run.status and "shut" in run.out + run.err and run.summary["files"] == 1
