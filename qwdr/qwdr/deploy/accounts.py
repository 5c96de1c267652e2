"""A Mosquitto set-up in which each party can publish only on its own topics.

Passwords are the user's. They are read here, and only their hashes are written.
"""

import base64
import csv
import getpass
import hashlib
import json
import os
import re
import secrets
import ssl
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from qwdr_broker.address import read_password
from qwdr_broker.embedded import MOSQUITTO_CONF
from qwdr_broker.topics import Topics, host_id, worker_id
from qwdr_coordinator.tables import as_text, to_csv
from qwdr_scenarios.errors import InputError, some, suggest

COORDINATOR, VIEWER = "coordinator", "viewer"
Accounts = Mapping[str, Sequence[str]]
"""Each user name, with the nodes that it hosts."""
_ROUNDS = 10_000  # the broker stands still while it hashes, and a thousand workers may join at once


@dataclass(frozen=True)
class BrokerPort:
    host: str
    port: int | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    client_ca: Path | None = None
    """With it, a client's certificate names its account, and there are no passwords."""

    def check(self) -> None:
        if not re.fullmatch(r"[\w.:%-]+", self.host, re.ASCII):
            raise InputError(f"--host {self.host!r}: give an address, such as 0.0.0.0")
        if not (self.cert_file or self.key_file or self.client_ca):
            return
        if not (self.cert_file and self.key_file):
            raise InputError("TLS needs both --broker-cert and --broker-key; give them")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        reading = f"--broker-cert {self.cert_file} with --broker-key {self.key_file}"
        try:
            context.load_cert_chain(self.cert_file, self.key_file, password="")
            if self.client_ca:
                reading = f"--client-ca {self.client_ca}"
                context.load_verify_locations(self.client_ca)
        except OSError as error:
            raise InputError(f"{reading}: {error.strerror}; give unencrypted PEM files") from None


def accounts_for(ids: Sequence[str], groups: Iterable[str], at: Iterable[str] = ()) -> Accounts:
    """A group is a CSV row of the nodes of one worker. Every other node is a worker by itself."""
    workers, alone = [], dict.fromkeys(ids)
    for group in groups:
        try:
            row = next(csv.reader([group], strict=True, skipinitialspace=True))
        except csv.Error:
            row = []
        if not row:
            raise InputError(f'--group {group!r}: write ids between commas, such as 1,2,"a,b"')
        workers.append(known_nodes(ids, row, "--group"))
        for node in workers[-1]:
            if node not in alone:
                raise InputError(f"--group {group!r}: node {node!r} is named twice; keep one")
            del alone[node]
    workers += [[node] for node in alone]
    hosts = {host_id(node): [node] for node in known_nodes(ids, at, "--at")}
    return {COORDINATOR: [], VIEWER: []} | {worker_id(nodes): nodes for nodes in workers} | hosts


def broker_files(
    accounts: Accounts, topics: Topics, listener: BrokerPort, passwords: Path | None, out: Path
) -> dict[str, str]:
    """The text of each file in `out`."""
    listener.check()
    files = {
        "mosquitto.conf": _configuration(listener, out),
        "acl": _access_list(accounts, topics),
        "accounts.csv": _table(accounts),
    }
    if not listener.client_ca:
        files["passwords"] = _hashes(accounts, passwords) if passwords else ""
    elif passwords:
        raise InputError("--client-ca lets certificates stand for passwords; drop --passwords")
    return files


def write_private(files: Mapping[str, str], out: Path, overwrite: bool) -> None:
    try:
        if not overwrite and (held := [name for name in files if os.path.lexists(out / name)]):
            raise InputError(
                f"{out} already holds {some(held)}; choose another --out, or add --overwrite"
            )
        out.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (out / name).unlink(missing_ok=True)
            (out / name).touch(0o600, exist_ok=False)
            (out / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; choose another --out") from None


def _access_list(accounts: Accounts, topics: Topics) -> str:
    blocks = []
    hosts = {user for user, nodes in accounts.items() if nodes and user == host_id(nodes[0])}
    for user, nodes in accounts.items():
        if user == VIEWER:
            rules = [f"read {topics.root}/#"]
            if hosts:  # programs' payloads are not for viewers
                rules += [f"deny {topics.from_host('+')}", f"deny {topics.to_host('+')}"]
        elif user in hosts:
            heard = [topics.to_host(user), topics.heartbeat, topics.stop]
            rules = [*(f"read {topic}" for topic in heard), f"write {topics.from_host(user)}"]
        elif user == COORDINATOR:
            rules = [f"read {topics.root}/#", f"write {topics.root}/coordinator/#"]
        else:
            heard = [topics.setup(user), topics.tick, topics.heartbeat, topics.stop]
            heard += [topics.of_worker("+", channel) for channel in ("air", "resend")]
            rules = [*(f"read {topic}" for topic in heard), f"write {topics.of_worker(user, '+')}"]
        # Mosquitto would read the end of a very long comment as a rule.
        about = f"# nodes {json.dumps(nodes)}"[:100] + "\n" if nodes else ""
        blocks.append(f"{about}user {user}\n" + "".join(f"topic {rule}\n" for rule in rules))
    return "\n".join(blocks)


def _table(accounts: Accounts) -> str:
    rows = [(user, as_text(node)) for user, nodes in accounts.items() for node in nodes or [""]]
    return to_csv([("user", "node"), *rows]).decode()


def _hashes(accounts: Accounts, folder: Path) -> str:
    if missing := [user for user in accounts if not (folder / user).exists()]:
        raise InputError(
            f"--passwords {folder}: there is no file for {some(missing, 4)}; "
            "write one for each name that --list prints"
        )
    lines, holders = [], dict[str, str]()
    for user in accounts:
        password = read_password(folder / user, "--passwords")
        if holders.setdefault(password, user) != user:
            raise InputError(
                f"--passwords {folder}: {holders[password]} and {user} have the same password, "
                "so each could act as the other; change one"
            )
        salt = secrets.token_bytes(12)
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
        encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
        lines.append(f"{user}:$7${_ROUNDS}${encoded}\n")
    return "".join(lines)


def _configuration(listener: BrokerPort, out: Path) -> str:
    port = listener.port or (8883 if listener.cert_file else 1883)
    lines = [
        "# Written by `qwdr credentials`.",
        "# If root starts Mosquitto, it changes to this user, who alone can read these files.",
        f"user {getpass.getuser()}",
        f"listener {port} {listener.host}",
        "allow_anonymous false",
        f"acl_file {_path(out / 'acl')}",
    ]
    if listener.cert_file and listener.key_file:
        lines += [f"certfile {_path(listener.cert_file)}", f"keyfile {_path(listener.key_file)}"]
    if listener.client_ca:
        lines.append(f"cafile {_path(listener.client_ca)}")
        lines += ["require_certificate true", "use_identity_as_username true"]
    else:
        lines.append(f"password_file {_path(out / 'passwords')}")
    tuning = MOSQUITTO_CONF.read_text(encoding="utf-8").partition("allow_anonymous true\n")[2]
    return "\n".join(lines) + "\n" + tuning


def _path(path: Path) -> str:
    text = str(path.absolute())
    if not text.isprintable() or text != text.strip():
        raise InputError(f"{text!r}: Mosquitto cannot read this path from its file; rename it")
    return text


def known_nodes(ids: Collection[str], given: Iterable[str], option: str) -> list[str]:
    """The given ids as the scenario spells them."""
    nodes = [unicodedata.normalize("NFC", name) for name in given]
    for node in nodes:
        if node not in ids:
            raise InputError(
                f"{option} {node!r}: the scenario has no such node. {suggest(node, ids)}"
            )
    return nodes
