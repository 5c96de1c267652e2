"""TLS, passwords and the access list of `qwdr credentials`, on a real Mosquitto."""

import contextlib
import csv
import json
import secrets
import signal
import ssl
import subprocess
from types import SimpleNamespace

import paho.mqtt.client as paho
import psutil
import pytest

import qwdr as api
from qwdr_broker.address import BrokerAddress
from qwdr_broker.embedded import free_port
from qwdr_broker.mqtt import probe, serve
from qwdr_broker.topics import Topics, worker_id
from qwdr_node.worker import Worker
from qwdr_scenarios.errors import InputError
from tests.brokers import finish, listens, started, wait_for
from tests.commands import call, qwdr
from tests.environment import needs

pytestmark = needs("mosquitto", "mosquitto_passwd", "openssl")
GROUPS = [[str(n) for n in range(1, 8)], [str(n) for n in range(8, 16)]]
GROUPING = [f"--group={','.join(group)}" for group in GROUPS]
FIRST, SECOND = map(worker_id, GROUPS)
RUN = ["demo", "--slots", 30, "--json"]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """NAME.pem and NAME.key for two authorities, the broker and some clients."""
    folder = tmp_path_factory.mktemp("keys")

    def issue(name, *more):
        new = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(["openssl", *new, *files, *more], cwd=folder, check=True, timeout=60)

    for name in ("ca", "other-ca"):
        issue(name, "-addext", "keyUsage=critical,keyCertSign")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    for name in ("coordinator", FIRST, SECOND):
        issue(name, *signed)
    issue("foreign", "-CA", "other-ca.pem", "-CAkey", "other-ca.key", *signed[4:])
    issue("lax-ca")
    local = ["-addext", "subjectAltName=IP:127.0.0.1"]
    issue("lax-broker", "-CA", "lax-ca.pem", "-CAkey", "lax-ca.key", *signed[4:], *local)
    for name in ("broker", "coordinator"):
        request = ["x509", "-in", f"{name}.pem", "-x509toreq", "-key", f"{name}.key"]
        call("openssl", *request, "-copy_extensions", "copy", "-out", "request", cwd=folder)
        again = ["x509", "-req", "-in", "request", *signed[:4], "-copy_extensions", "copy"]
        call("openssl", *again, "-days", "-1", "-out", f"expired-{name}.pem", cwd=folder)
    return folder


@contextlib.contextmanager
def secured(folder, *options):
    """Mosquitto on the files that `qwdr credentials` writes. Gives its port and process."""
    port = free_port()
    told = qwdr("credentials", "demo", *GROUPING, "--out", folder, "--port", port, *options)
    (folder / "told.log").write_text(told.stdout + told.stderr)

    def is_up():
        assert process.poll() is None, (folder / "broker.log").read_text()
        return listens(port)

    with (
        (folder / "broker.log").open("w") as log,
        subprocess.Popen(["mosquitto", "-c", folder / "mosquitto.conf"], stderr=log) as process,
    ):
        try:
            wait_for(is_up, "Mosquitto to listen")
            yield port, process
        finally:
            process.kill()


def tls(keys):
    return ["--broker-cert", keys / "broker.pem", "--broker-key", keys / "broker.key"]


@pytest.fixture(scope="module")
def broker(keys, tmp_path_factory):
    """A broker with TLS and passwords."""
    private, folder = tmp_path_factory.mktemp("private"), tmp_path_factory.mktemp("x") / "a b"
    users = qwdr("credentials", "demo", *GROUPING, "--list").stdout.split()
    assert users == ["coordinator", "viewer", FIRST, SECOND]
    tokens = {user: secrets.token_hex(12) for user in users}
    for user, token in tokens.items():
        (private / user).write_text(f"{token} é:$\n", encoding="utf-8")
    with secured(folder, "--passwords", private, *tls(keys)) as (port, _):
        url, ca = f"mqtts://127.0.0.1:{port}", keys / "ca.pem"
        yield SimpleNamespace(url=url, ca=ca, private=private, folder=folder, tokens=tokens)


@contextlib.contextmanager
def logged_in(broker, user):
    """Gives a client that subscribes to everything, and the topics that it has heard."""
    address = BrokerAddress.parse(broker.url, broker.ca, None, None, user, broker.private / user)
    heard, subscribed = [], []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.tls_set_context(address.tls_context())
    client.username_pw_set(address.username, address.password)
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _, __, message: heard.append(
        (message.payload.decode(), message.topic)
    )
    client.connect(address.host, address.port)
    client.loop_start()
    try:
        wait_for(lambda: subscribed, f"{user} to subscribe")
        yield client, heard
    finally:
        client.disconnect()
        client.loop_stop()


def ids(group):
    return [f"--id={node}" for node in group]


def memory_digest():
    return api.run("demo", engine="memory", slots=30).digest


def test_a_whole_run_under_the_access_list_shows_no_secret(broker, tmp_path):
    shared = ["--broker", broker.url, "--ca-file", broker.ca]
    from_file = ["--username", FIRST, "--password-file", broker.private / FIRST]
    from_variable = {"QWDR_USERNAME": SECOND, "QWDR_PASSWORD": f"{broker.tokens[SECOND]} é:$"}
    own = {"QWDR_USERNAME": "coordinator", "QWDR_PASSWORD_FILE": f"{broker.private}/coordinator"}
    with (
        started("node", *ids(GROUPS[0]), *shared, *from_file) as first,
        started("node", *ids(GROUPS[1]), *shared, env=from_variable) as second,
        started("coordinator", *RUN, *shared, "--out", tmp_path, "--record", env=own) as clock,
    ):
        out, err = finish(clock)
        logs = [out, err, *finish(first), *finish(second)]
    assert json.loads(out)["digest"] == memory_digest()
    files = [*tmp_path.iterdir(), *broker.folder.iterdir()]
    shown = "".join(logs).encode() + b"".join(file.read_bytes() for file in files)
    assert not [user for user, token in broker.tokens.items() if token.encode() in shown]
    assert (broker.folder / "passwords").stat().st_mode & 0o077 == 0


def test_each_account_publishes_only_on_its_own_topics(broker):
    topics = Topics()
    own = {
        "viewer": [],
        FIRST: [topics.of_worker(FIRST, "air"), topics.of_worker(FIRST, "reports")],
        SECOND: [topics.of_worker(SECOND, "air"), topics.of_worker(SECOND, "status")],
        "coordinator": [topics.stop, topics.setup(FIRST), topics.setup(SECOND), topics.tick],
    }
    tried = [Topics("other").of_worker(FIRST, "air"), *(t for mine in own.values() for t in mine)]
    with contextlib.ExitStack() as stack:
        clients = {user: stack.enter_context(logged_in(broker, user)) for user in own}
        for user, (client, _) in clients.items():
            for topic in tried:  # acknowledged one by one, so the last is delivered last
                client.publish(topic, user, qos=1).wait_for_publish(60)
        viewer, worker = clients["viewer"][1], clients[FIRST][1]
        last = ("coordinator", topics.tick)
        wait_for(lambda: last in viewer and last in worker, "the coordinator's last message")
    assert viewer == [(user, topic) for user, mine in own.items() for topic in mine]
    private = {topics.setup(SECOND), own[FIRST][1], own[SECOND][1]}
    assert worker == [(user, topic) for user, topic in viewer if topic not in private]


@pytest.mark.parametrize(
    ("command", "variables", "mend"),
    [
        (["node", "--id=1"], {"QWDR_PASSWORD": "not-this-one"}, "QWDR_PASSWORD"),
        (["coordinator", "demo"], {"QWDR_USERNAME": ""}, "QWDR_USERNAME"),
        (["run", "demo"], {"QWDR_CA_FILE": "other-ca.pem"}, "--ca-file"),
        (["node", "--id=1"], {"QWDR_CA_FILE": ""}, "--ca-file"),
    ],
    ids=["wrong password", "anonymous", "wrong authority", "no authority"],
)
def test_a_refusal_is_final_and_says_what_to_mend(command, variables, mend, broker, keys):
    variables = {"QWDR_USERNAME": FIRST, "QWDR_CA_FILE": "ca.pem"} | variables
    said = qwdr(*command, "--broker", broker.url, env=variables, cwd=keys, status=2).stderr
    assert mend in said and broker.url in said
    assert "trying again" not in said and "not-this-one" not in said


def test_the_brokers_name_must_be_in_its_certificate(broker):
    address = BrokerAddress.parse(broker.url.replace("127.0.0.1", "localhost"), broker.ca)
    with pytest.raises(InputError, match="name in its certificate"):
        probe(address)


def test_client_certificates_stand_for_accounts(keys, tmp_path):
    with secured(tmp_path, *tls(keys), "--client-ca", keys / "ca.pem") as (port, _):
        url = f"mqtts://127.0.0.1:{port}"

        def as_(user):
            files = ["--cert-file", keys / f"{user}.pem", "--key-file", keys / f"{user}.key"]
            return ["--broker", url, "--ca-file", keys / "ca.pem", *files]

        with (
            started("node", *ids(GROUPS[0]), *as_(FIRST)) as first,
            started("node", *ids(GROUPS[1]), *as_(SECOND)) as second,
            started("coordinator", *RUN, *as_("coordinator")) as clock,
            started("run", "demo", *as_("other-ca")) as stranger,
            started("run", "demo", "--broker", url, "--ca-file", keys / "ca.pem") as nameless,
        ):
            assert json.loads(finish(clock)[0])["digest"] == memory_digest()
            finish(first), finish(second)
            for refused in (stranger, nameless):
                assert "cannot connect" in finish(refused, status=2)[1]


def refusal(*address):
    """What a node says. It would try for ten minutes if it took the failure for a passing one."""
    with pytest.raises(InputError) as raised:
        serve(Worker(["1"], Topics(), "i", 600), BrokerAddress.parse(*address), 600)
    return str(raised.value)


def test_each_bad_client_certificate_is_named(keys, tmp_path):
    ca = keys / "ca.pem"
    with secured(tmp_path, *tls(keys), "--client-ca", ca) as (port, _):
        url = f"mqtts://127.0.0.1:{port}"
        assert "wants a client certificate" in refusal(url, ca)
        said = refusal(url, ca, keys / "foreign.pem", keys / "foreign.key")
        assert "foreign.pem is from an authority that the broker does not trust" in said
        said = refusal(url, ca, keys / "expired-coordinator.pem", keys / "coordinator.key")
        assert "expired-coordinator.pem has expired; renew it" in said
        assert "wants TLS; write mqtts://" in refusal(url.replace("mqtts", "mqtt"))
        said = refusal(url, ca, keys / "coordinator.pem", keys / "coordinator.key")
        assert "when account 'coordinator' publishes on qwdr/default/worker/" in said


def test_tls_to_a_plain_port_is_named(shared_broker):
    assert "this port has no TLS" in refusal(shared_broker.url.replace("mqtt", "mqtts"))


@pytest.mark.parametrize(
    ("certificate", "key", "authority", "advice"),
    [
        ("expired-broker.pem", "broker.key", "ca.pem", "has expired); renew the broker's"),
        ("lax-broker.pem", "lax-broker.key", "lax-ca.pem", "keyUsage=critical,keyCertSign"),
    ],
)
def test_each_bad_broker_certificate_is_named(
    certificate, key, authority, advice, keys, tmp_path, monkeypatch
):
    usual = ssl.create_default_context

    def strict(**options):  # as from Python 3.13 on
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    files = ["--broker-cert", keys / certificate, "--broker-key", keys / key]
    with secured(tmp_path, *files) as (port, _):
        said = refusal(f"mqtts://127.0.0.1:{port}", keys / authority)
    assert advice in said and "--ca-file" not in said


def test_run_keeps_the_password_out_of_its_childrens_arguments(tmp_path, brake):
    brake(10)
    token, folder = secrets.token_hex(12), tmp_path / "broker"
    (tmp_path / "password").write_text(token)
    with secured(folder) as (port, mosquitto):
        # As the manual says: one more account, for all of a run's processes.
        typed = f"{token}\n" * 2
        add = ["mosquitto_passwd", folder / "passwords", "runner"]
        subprocess.run(add, input=typed, text=True, check=True, timeout=60)
        with (folder / "acl").open("a") as acl:
            acl.write("\nuser runner\ntopic readwrite qwdr/#\n")
        mosquitto.send_signal(signal.SIGHUP)
        url = f"mqtt://127.0.0.1:{port}"
        login = ["--username", "runner", "--password-file", tmp_path / "password"]
        with started("run", *RUN, "--broker", url, *login, "--out", tmp_path / "run") as run:

            def children():
                lines = [child.cmdline() for child in psutil.Process(run.pid).children()]
                return any("coordinator" in line for line in lines) and lines

            arguments = wait_for(children, "the worker and the coordinator to start")
            brake(0)
            out, err = finish(run)
    assert json.loads(out)["digest"] == memory_digest()
    stored = "".join(file.read_text() for file in (tmp_path / "run").iterdir())
    assert token not in out + err + stored + str(arguments)


def test_awkward_ids_stay_out_of_the_rules(hostile, tmp_path):
    qwdr("credentials", hostile, "--out", tmp_path / "out", "--group", '$x,"--""q"", #%{wait}"')
    with (tmp_path / "out" / "accounts.csv").open(encoding="utf-8") as file:
        users = {row["node"]: row["user"] for row in csv.DictReader(file)}
    assert users["节点"] == worker_id(["节点"])
    assert users["$x"] == worker_id(["$x", '--"q", #%{wait}'])
    assert users['\'--"q", #%{wait}'] == users["$x"]  # a spreadsheet must not see a formula
    rules = [line for line in (tmp_path / "out" / "acl").read_text().splitlines() if line]
    assert all(line.startswith("#") for line in rules if "$x" in line)
    assert "--overwrite" in qwdr("credentials", hostile, "--out", tmp_path / "out", status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--group=1,77"], "--group '77': the scenario has no such node"),
        (["--group=1,2", "--group=2"], "named twice"),
        (["--passwords=."], "there is no file for w"),
        (["--passwords=.", *GROUPING], "have the same password"),
        (["--client-ca=ca.pem"], "--broker-cert and --broker-key"),
        (["--broker-cert=viewer", "--broker-key=viewer"], "PEM"),
        (["--host=a\nallow_anonymous true"], "--host"),
    ],
)
def test_bad_input_writes_nothing(options, message, tmp_path):
    for user in ("coordinator", "viewer", FIRST, SECOND):
        (tmp_path / user).write_text("hunter2")
    said = qwdr("credentials", "demo", "--out=out", *options, cwd=tmp_path, status=2).stderr
    assert message in said and "hunter2" not in said
    assert not (tmp_path / "out").exists()
