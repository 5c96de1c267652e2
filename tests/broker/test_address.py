"""Broker addresses and their secrets."""

import pytest

from qwdr_broker.address import BrokerAddress
from qwdr_scenarios.errors import InputError

SECRET = "hunter2"


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("localhost", "mqtt://localhost:1883"),
        ("mqtts://localhost/", "mqtts://localhost:8883"),
        ("mqtt://[::1]:5", "mqtt://[::1]:5"),
    ],
)
def test_addresses(given, url):
    assert BrokerAddress.parse(given).url == url


@pytest.mark.parametrize(
    "url", ["", "http://localhost", "localhost:0", "localhost:x", "localhost:70000", "localhost/a"]
)
def test_bad_addresses(url):
    with pytest.raises(InputError, match="write mqtt://HOST:PORT"):
        BrokerAddress.parse(url)


@pytest.mark.parametrize("url", [f"mqtt://me:{SECRET}@localhost", f"localhost?password={SECRET}"])
def test_a_password_in_the_url_is_refused_and_not_shown(url):
    with pytest.raises(InputError, match="QWDR_PASSWORD") as refusal:
        BrokerAddress.parse(url)
    assert SECRET not in str(refusal.value)


def test_a_child_finds_the_same_address(tmp_path, monkeypatch):
    (tmp_path / "password").write_bytes(f"\ufeff {SECRET}é \r\n".encode())
    monkeypatch.setenv("QWDR_PASSWORD", "the file wins")
    address = BrokerAddress.parse("localhost", username="me", password_file=tmp_path / "password")
    assert address.password == f" {SECRET}é "
    assert SECRET not in repr(address)
    for name, value in address.environment().items():
        monkeypatch.setenv(name, value)
    assert BrokerAddress.parse(address.url) == address


@pytest.mark.parametrize(
    "content",
    [None, b"", b"hunter2\nmore\n", b"hunter2\xff", b"hunter2\0", b"hunter2" * 10_000],
    ids=["missing", "empty", "two lines", "not UTF-8", "NUL", "long"],
)
def test_bad_password_files_are_named_and_not_shown(content, tmp_path):
    if content is not None:
        (tmp_path / "password").write_bytes(content)
    with pytest.raises(InputError, match=r"--password-file .*password: .*one line") as refusal:
        BrokerAddress.parse("localhost", username="me", password_file=tmp_path / "password")
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "variables", "message"),
    [
        ("localhost", {"QWDR_CA_FILE": "ca.pem"}, "certificates need TLS"),
        ("localhost", {"QWDR_PASSWORD": SECRET}, "needs a user name"),
        ("localhost", {"QWDR_USERNAME": "me", "QWDR_PASSWORD": "\udcff"}, "QWDR_PASSWORD: give"),
        ("mqtts://localhost", {"QWDR_KEY_FILE": "me.key"}, "--cert-file"),
        ("mqtts://localhost", {"QWDR_CA_FILE": "absent.pem"}, "--ca-file absent.pem"),
        ("mqtts://localhost", {"QWDR_CERT_FILE": __file__}, "with no --key-file"),
    ],
)
def test_incomplete_credentials(url, variables, message, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=message):
        BrokerAddress.parse(url)
