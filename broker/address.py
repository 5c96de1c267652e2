"""Where a broker is, and how to be let in. Secrets come only from the environment or a file."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from scenarios.errors import InputError

LOCAL_BROKERS = ("mosquitto", "amqtt")  # what --broker may name in place of a URL


@dataclass(frozen=True)
class BrokerAddress:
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
        if "@" in url:  # the URL is not echoed, since it may hold a password
            raise InputError(
                "--broker: a user name or password in the URL would show in process lists; "
                "set QWDR_USERNAME and QWDR_PASSWORD, or use --password-file"
            )
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.port == 0:
                raise ValueError
            parts.hostname.encode("idna")
        except ValueError:
            raise InputError(
                f"--broker {url!r}: write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS"
            ) from None
        tls = parts.scheme == "mqtts"
        if not tls and (ca_file or cert_file or key_file):
            raise InputError(f"--broker {url!r}: certificates need TLS; write mqtts://")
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
        if address.password and not address.username:
            raise InputError("a broker password needs a user name; set QWDR_USERNAME or --username")
        address.tls_context()
        return address

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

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
                reading = f"--cert-file {self.cert_file} with --key-file {self.key_file}"
                # An empty passphrase, or OpenSSL would stop and ask for one.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(f"{reading}: {error.strerror}; give unencrypted PEM files") from None
        return context


def _path_in(variable: str) -> Path | None:
    return Path(os.environ[variable]) if os.environ.get(variable) else None


def _password(file: Path | None) -> str | None:
    if file is None:
        return os.environ.get("QWDR_PASSWORD") or None
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "not UTF-8"
        raise InputError(f"--password-file {file}: {why}; give a text file of one line") from None
