"""serve --listen."""

import http.client
import json
import os
import signal
import socket
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import uvicorn
from support import free_port
from support.files import flip, make_tree
from support.run import habeas, start, wait_for
from support.servers import TOKEN, running_prover

from habeas import audit, seal
from habeas.errors import HostError
from habeas.host import web
from habeas.host.policy import Policy
from habeas.storage.local import LocalStorage
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse
from habeas.wire import messages as m
from habeas.wire.framing import MAX_FRAME, Parser, encode


def ask(url, method, route, body=b"", token=TOKEN, **headers):
    at = parse(url)
    if at.scheme == "https":
        server = http.client.HTTPSConnection(at.host, at.port, context=ssl.create_default_context())
    else:
        server = http.client.HTTPConnection(at.host, at.port)
    with closing(server):
        server.request(method, route, body, {"Authorization": f"Bearer {token}"} | headers)
        response = server.getresponse()
        return response.status, response.read()


def test_the_routes(https):
    assert ask(https, "GET", "/health", token="") == (200, b"ok\n")
    status, name = ask(https, "POST", "/v1/sessions")
    session = f"/v1/sessions/{name.decode()}"
    assert status == 201
    for method, route in [("POST", "/v1/sessions"), ("POST", session), ("DELETE", session)]:
        for token in ("", TOKEN[:-1], TOKEN + "x", "é"):
            assert ask(https, method, route, token=token)[0] == 401
    assert ask(https, "POST", session) == (200, b"")
    parser = Parser(m.Response)
    parser.feed(ask(https, "POST", session, encode(m.Hello(1, b"")))[1])
    assert list(iter(parser.take, None))[-1] == m.Welcome(1, "folder")
    assert ask(https, "DELETE", session)[0] == 204
    assert ask(https, "POST", session)[0] == 410


def test_a_body_is_one_frame_of_bounded_size(https):
    for status, body, headers in [
        (400, encode(m.Sync()) * 2, {}),
        (413, b"", {"Content-Length": str(MAX_FRAME + 5)}),
    ]:
        session = "/v1/sessions/" + ask(https, "POST", "/v1/sessions")[1].decode()
        assert ask(https, "POST", session, body, **headers)[0] == status


def test_the_token_and_the_certificate_are_checked(sealed, https):
    url = f"{https}/copy"
    run = habeas("audit", "r", url, env={"HABEAS_TOKEN": "hunter2"}).expect(4, "refused the token")
    assert "hunter2" not in run.out + run.err
    habeas("audit", "r", url, env={"HABEAS_TOKEN": ""}).expect(2, "HABEAS_TOKEN")
    make_tree(".", {"token": f"{TOKEN}\n".encode()})
    habeas("audit", "r", url, env={"HABEAS_TOKEN": "", "HABEAS_TOKEN_FILE": "token"}).expect(0)
    habeas("audit", "r", url, env={"SSL_CERT_FILE": os.devnull}).expect(4, "not trusted")
    habeas("audit", "r", f"https://127.0.0.1:{free_port()}/x").expect(4, "cannot connect")


def test_it_is_read_only_and_stays_in_its_root(sealed, prover):
    make_tree(".", {"token": b"from-a-file"})
    url, env = prover("--root", "copy", "--token-file", "token"), {"HABEAS_TOKEN": "from-a-file"}
    habeas("audit", "r", url, env=env).expect(0)
    habeas("audit", "r", f"{url}/../data", env=env).expect(4, "outside")
    habeas("put", "data", "r2", f"{url}/new", env=env).expect(4, "read-only")


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("--listen 0.0.0.0:0", "--behind-proxy"),
        ("--listen 0", "HABEAS_TOKEN"),
        ("--listen 0 --token-file none", "token file"),
        ("--listen 99999", "PORT"),
        ("--listen 0 --tls-cert none", "PEM"),
        ("--listen 0 --stdio", "one of"),
        ("--stdio --max-clients 2", "--listen"),
        ("--stdio --root https://127.0.0.1/x", "s3://bucket"),
    ],
)
def test_bad_usage(arguments, says):
    no_token = {"HABEAS_TOKEN": "", "HABEAS_TOKEN_FILE": ""}
    habeas("serve", *arguments.split(), env=no_token).expect(2, says)


def test_it_says_where_it_listens_and_stops_on_an_interrupt(sealed, trusting):
    server = start("serve", "--listen", "0", "--json")
    try:
        url = json.loads(server.stdout.readline())["url"]
        assert url.startswith("http://127.0.0.1:") and audit("r", f"{url}/copy")
        habeas("serve", "--listen", url.removeprefix("http://")).expect(1, "cannot listen")
    finally:
        server.send_signal(signal.SIGINT)
        errors = server.communicate(timeout=60)[1]
    assert server.returncode == 130 and b"Traceback" not in errors


def test_many_auditors_get_their_own_verdicts(sealed, https):
    flip("copy/a.bin", 0)
    names = ["data", "copy"] * 16
    with ThreadPoolExecutor(32) as pool:
        verdicts = pool.map(lambda name: audit("r", f"{https}/{name}").verdict, names)
    assert list(verdicts) == ["proven", "failed"] * 16


@contextmanager
def served_here(policy, max_clients=1):
    """In this process, so that a test can see the work."""
    config = uvicorn.Config(web.Server(policy, TOKEN, max_clients).app, log_level="error")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join(30)


def slow_policy(wait):
    class Slow(LocalStorage):
        def proof(self, extents, block_size, meter, *rest):
            wait(meter)
            return super().proof(extents, block_size, meter, *rest)

    copy = os.fsencode(os.path.realpath("copy"))
    return Policy(opener=lambda *_: Slow(copy))


def test_a_full_server_says_busy_until_a_place_is_free(sealed, trusting, monkeypatch):
    with served_here(Policy(b"copy")) as url:
        with closing(Reach().connect(parse(url), b"")) as channel:
            channel.welcome()
            (finding,) = audit("r", url, timeout=3).findings
            assert finding.kind == "unreachable" and "busy" in finding.detail
        assert audit("r", url)
        wait_for(lambda: ask(url, "POST", "/v1/sessions")[0] == 201)  # and never heard of again
        monkeypatch.setattr(web.web, "IDLE_SECONDS", 1)
        assert audit("r", url)


def test_work_stops_when_the_client_leaves(sealed, trusting):
    meters = []

    def until_stopped(meter):
        meters.append(meter)
        wait_for(lambda: meter.cells[2])

    with served_here(slow_policy(until_stopped)) as url:
        client = start("audit", "r", url)
        wait_for(lambda: meters)
        client.kill()
        client.communicate()
        wait_for(lambda: meters[0].cells[2])
        wait_for(lambda: ask(url, "POST", "/v1/sessions")[0] == 201)


def test_heartbeats_flow_while_it_works_and_idle_connections_may_be_cut(
    sealed, trusting, monkeypatch
):
    monkeypatch.setattr(web, "HEARTBEAT_SECONDS", 0.01)
    beats, heard = [], threading.Event()

    def progress(update):
        beats.append(update)
        if len(beats) > 5:
            heard.set()

    with served_here(slow_policy(lambda _: wait_for(heard.is_set))) as url:
        assert audit("r", url, progress=progress)
        with closing(Reach().connect(parse(url), b"")) as channel:
            channel.welcome()
            wait_for(lambda: not channel._link._asking)
            channel._link._http.sock.shutdown(socket.SHUT_RDWR)
            assert channel.answer(channel.ask(m.List(b"")), m.Listing).names


def test_a_server_that_dies_is_not_a_verdict(sealed, certificate, trusting):
    with running_prover(certificate) as url:
        channel = Reach().connect(parse(url), b"")
        channel.welcome()
    with closing(channel), pytest.raises(HostError, match="connection broke"):
        channel.answer(channel.ask(m.List(b"")), m.Listing)


def test_a_plain_ca_is_trusted_where_python_is_strict(trusting, monkeypatch):
    """Python 3.13 sets this flag by default."""
    usual = ssl.create_default_context

    def strict():
        context = usual()
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    script = f"""
        openssl req -x509 {key} -subj /CN=ca -keyout ca.key -out ca.pem
        openssl req -x509 {key} -subj /CN=host -keyout key.pem -out cert.pem \
            -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1,DNS:localhost
    """
    subprocess.run(["sh", "-ec", script], check=True, capture_output=True)
    make_tree("data", {"f": 5})
    assert seal("data", "r")
    monkeypatch.setenv("SSL_CERT_FILE", "ca.pem")
    monkeypatch.setattr(ssl, "create_default_context", strict)
    with running_prover(Path.cwd()) as url:
        assert audit("r", f"{url}/data")
