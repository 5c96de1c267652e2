"""Where a broker is, and how to be let in. Secrets come only from the environment or a file."""

import contextlib
import os
import ssl
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from qwdr_scenarios.errors import InputError

LOCAL_BROKERS = ("mosquitto", "amqtt")  # what --broker may name in place of a URL
ANONYMOUS = "the anonymous account"
_LONGEST = 65_535  # bytes in an MQTT user name or password


@dataclass(frozen=True)
class BrokerAddress:
    """A broker with its certificates and account, for when a URL is not enough."""

    host: str
    port: int
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(
        cls,
        url: str,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        username: str | None = None,
        password_file: Path | None = None,
    ) -> "BrokerAddress":
        """What is not given comes from QWDR_CA_FILE, QWDR_USERNAME, QWDR_PASSWORD and so on."""
        if set(url) & set("@?#"):  # the URL is not echoed, since it may hold a password
            raise InputError(
                "--broker: write only mqtt://HOST:PORT, since a password in the URL would show in "
                "process lists; set QWDR_USERNAME and QWDR_PASSWORD, or use --password-file"
            )
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.port == 0:
                raise ValueError
            if parts.path not in ("", "/"):
                raise ValueError
            parts.hostname.encode("idna")
        except ValueError:
            raise InputError(
                f"--broker {url!r}: write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
            ) from None
        tls = parts.scheme == "mqtts"
        address = cls(
            parts.hostname,
            parts.port or (8883 if tls else 1883),
            tls,
            ca_file or _path_in("QWDR_CA_FILE"),
            cert_file or _path_in("QWDR_CERT_FILE"),
            key_file or _path_in("QWDR_KEY_FILE"),
            username or os.environ.get("QWDR_USERNAME") or None,
            _password(password_file or _path_in("QWDR_PASSWORD_FILE")),
        )
        address._check()
        return address

    def _check(self) -> None:
        # Whoever names a certificate, even in the environment, expects an encrypted connection.
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise InputError(
                f"--broker {self.url}: certificates need TLS; write mqtts://, or drop the options "
                "and QWDR_CA_FILE, QWDR_CERT_FILE and QWDR_KEY_FILE"
            )
        if self.key_file and not self.cert_file:
            raise InputError(f"--key-file {self.key_file}: add its certificate with --cert-file")
        if self.password and not self.username:
            raise InputError("a broker password needs a user name; set QWDR_USERNAME or --username")
        if self.username:
            _checked(self.username, "--username or QWDR_USERNAME")
        self.tls_context()

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @property
    def account(self) -> str:
        """Who we are to the broker, as a phrase for messages."""
        if self.username:
            return f"account {self.username[:64]!r}"
        if not self.cert_file:
            return ANONYMOUS
        # The standard library has no public way to read a certificate file.
        with contextlib.suppress(AttributeError, KeyError, OSError):
            subject = ssl._ssl._test_decode_cert(str(self.cert_file))["subject"]  # type: ignore[attr-defined]
            return f"account {dict(pair for name in subject for pair in name)['commonName']!r}"
        return f"the account in {self.cert_file.name}"

    def environment(self) -> dict[str, str]:
        """The environment in which a child process, given `url`, finds this same address."""
        values = {
            "QWDR_CA_FILE": self.ca_file,
            "QWDR_CERT_FILE": self.cert_file,
            "QWDR_KEY_FILE": self.key_file,
            "QWDR_USERNAME": self.username,
            "QWDR_PASSWORD": self.password,
            "QWDR_PASSWORD_FILE": None,
        }
        return {name: str(value or "") for name, value in values.items()}

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        reading = f"--ca-file {self.ca_file}"
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                key = f"with --key-file {self.key_file}" if self.key_file else "with no --key-file"
                reading = f"--cert-file {self.cert_file} {key}"
                # An empty passphrase, or OpenSSL would stop and ask for one.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(f"{reading}: {error.strerror}; give unencrypted PEM files") from None
        return context


def _path_in(variable: str) -> Path | None:
    return Path(os.environ[variable]) if os.environ.get(variable) else None


def _password(file: Path | None) -> str | None:
    if file:
        return read_password(file, "--password-file")
    given = os.environ.get("QWDR_PASSWORD")
    return _checked(given, "QWDR_PASSWORD") if given else None


def read_password(file: Path, option: str) -> str:
    try:
        with file.open(encoding="utf-8-sig") as opened:
            return _checked(opened.read(2 * _LONGEST).rstrip("\n"), f"{option} {file}")
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "not UTF-8"
        raise InputError(f"{option} {file}: {why}; give a text file of one line") from None


def _checked(text: str, origin: str) -> str:
    """The message never shows the text, which may be a secret."""
    unfit = any(unicodedata.category(c) in ("Cc", "Cs") for c in text)
    if unfit or not 0 < len(text.encode()) <= _LONGEST:
        raise InputError(f"{origin}: give one line of UTF-8 text, of 1 to {_LONGEST:,} bytes")
    return text
