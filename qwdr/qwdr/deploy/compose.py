"""A Compose file for a scenario."""

import json
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from string import Template

import yaml

from qwdr.deploy import sources
from qwdr.deploy.accounts import known_nodes
from qwdr.emulation.addresses import hosts_of
from qwdr.emulation.flows import for_programs
from qwdr.engines.job import runnable_network
from qwdr.engines.mqtt.supervisor import place
from qwdr.results.real_time import Host
from qwdr_node.policies import BUILT_IN, check_name
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import bundled, load
from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.schedules import is_matching

SUPPORT = "qwdr-compose"  # the folder, beside the file, of what it needs and a checkout lacks
_MOST_WORKERS = 996  # a Docker network is unstable with 1,000 containers, and three are not workers
_WAIT, _DEADLINE = 120, 60
_BY_HAND = 900  # for both, when a person starts a node and may hold it at a breakpoint
_PLAIN = re.compile(r"[a-z0-9][a-z0-9_-]{0,23}")
_MOUNT = """
      - type: bind
        source: {}
        target: /scenario.json
        read_only: true"""
_STORING = """
    # When it is stopped, it plays the run again to store it.
    stop_grace_period: 1h"""


class _Template(Template):
    delimiter = "%"


@dataclass(frozen=True)
class ComposeOptions:
    nodes_per_container: int = 1
    without: Collection[str] = ()
    """Nodes that the user starts by hand."""
    allowed: Sequence[str] = ()
    """Plug-in policies that the nodes and the coordinator may import."""
    record: bool = False
    at: Sequence[str] = ()
    """Nodes that real programs use."""


@dataclass(frozen=True)
class ComposeFile:
    text: str
    support: list[Path]
    """Folders that were written for it."""
    hosts: dict[str, Host]
    """By the service that a program's container joins."""


def compose_file(
    scenario: Scenario, layout: ComposeOptions, folder: Path, fixed: bool
) -> ComposeFile:
    """The file for `folder`. Unless it is `fixed` there, it may be saved anywhere."""
    _check_policy(scenario.policy.name, layout.allowed)
    hosts = _hosts(scenario, layout)
    played = for_programs(scenario, [*hosts.values()], scenario.slots) if hosts else scenario
    network, folder = runnable_network(played), folder.resolve()
    services = _services(network, layout)
    support = []
    tag, context = version("qwdr").replace("+", "-"), sources.checkout()
    if context is None:
        files = sources.installed_sources()
        context = sources.keep(files, folder / SUPPORT, "image")
        tag += f"-{sources.fingerprint(files)}"
        support.append(context)
    in_image = scenario.name in bundled() and load(bundled()[scenario.name]) == scenario
    if not in_image:
        # With its routes and traces filled in, it needs no other file.
        resolved = {"scenario.json": json.dumps(scenario.document()).encode()}
        support.append(sources.keep(resolved, folder / SUPPORT, "scenario"))

    def path(target: Path) -> str:
        if (fixed or not support) and target.is_relative_to(folder):
            return _quoted(f"./{target.relative_to(folder).as_posix()}".removesuffix("/."))
        return _quoted(str(target))

    # Under such interference, max-weight solves an integer program.
    needs_scipy = not is_matching([element.sets for element in network.elements])
    plugins = "".join(f"\n    - {_quoted(f'--allow-policy={p}')}" for p in layout.allowed)
    template = Path(__file__).with_name("template.yml").read_text(encoding="utf-8")
    text = _Template(template).safe_substitute(
        image=f"qwdr:{tag}{'-scipy' * needs_scipy}",
        context=path(context),
        extra_packages="\n        EXTRA_PACKAGES: scipy" * needs_scipy,
        mosquitto_conf=path(context / "broker" / "mosquitto.conf"),
        scenario=scenario.name if in_image else "/scenario.json",
        scenario_volume="" if in_image else _MOUNT.format(path(support[-1] / "scenario.json")),
        record="\n      - --record" * layout.record,
        wait=_BY_HAND if layout.without else _WAIT,
        deadline=_BY_HAND if layout.without else _DEADLINE,
        allowed=plugins.replace("\n", "\n  "),
        at="".join(f"\n      - {_quoted(f'--at={host.node}')}" for host in hosts.values())
        + _STORING * bool(hosts),
        hosts=_host_services(hosts, _BY_HAND if layout.without else _WAIT),
        plugins=plugins + "\n  working_dir: /project" * bool(plugins),
        node_volumes='"state:/state:ro"' + ', ".:/project:ro"' * bool(plugins),
        nodes="".join(
            f"  {service}: {{<<: *node, command: [{', '.join(map(_id_option, ids))}]}}\n"
            for service, ids in services.items()
        ),
    )
    return ComposeFile(text, support, hosts)


def _check_policy(name: str, allowed: Collection[str]) -> None:
    check_name(name)
    if name not in BUILT_IN and name not in allowed:
        raise InputError(
            f"policy {name!r} is a plug-in, and the containers would run its code; "
            f"if you trust it, add --allow-policy {name}"
        )
    for plugin in allowed:
        if ":" not in plugin:
            raise InputError(
                f"policy {plugin!r}: the image holds no installed plug-ins; put its module beside "
                "the Compose file and name it as module:Class"
            )


def _services(network: Network, layout: ComposeOptions) -> dict[str, list[str]]:
    """The nodes of each worker's service."""
    absent = set(known_nodes(network.ids, layout.without, "--without"))
    size = layout.nodes_per_container
    # `place` evens out work, not numbers; only its order is kept, so that the size is a promise.
    placed = place(network, math.ceil(len(network.ids) / size))
    order = [node for group in placed for node in group if node not in absent]
    groups = [order[start : start + size] for start in range(0, len(order), size)]
    if len(groups) > (most := _MOST_WORKERS - len(layout.at)):
        raise InputError(
            f"{len(groups) + len(layout.at):,} containers do not fit on one Docker network; "
            f"add --nodes-per-container {math.ceil(len(order) / most)} or more"
        )
    return {_service_name(ids, number): ids for number, ids in enumerate(groups, 1)}


def _hosts(scenario: Scenario, layout: ComposeOptions) -> dict[str, Host]:
    if layout.at and layout.record:
        raise InputError("--record does not go with --at, which keeps real time; drop it")
    return {
        f"host-{host.node}" if _PLAIN.fullmatch(host.node) else f"host{number}": host
        for number, host in enumerate(hosts_of(scenario, layout.at) if layout.at else (), 1)
    }


def _host_services(hosts: dict[str, Host], wait: int) -> str:
    template = _Template(Path(__file__).with_name("host.yml").read_text(encoding="utf-8"))
    names = ", ".join(_quoted(f"{host.name}:{host.address}") for host in hosts.values())
    peers = "".join(f", --peer={host.address}" for host in hosts.values())
    return "".join(
        template.safe_substitute(
            service=service,
            command=f"{_id_option(host.node)}, --address={host.address}{peers}",
            names=names,
            wait=wait,
        )
        for service, host in hosts.items()
    )


def _service_name(ids: list[str], number: int) -> str:
    plain = len(ids) == 1 and _PLAIN.fullmatch(ids[0])
    return f"node-{ids[0]}" if plain else f"worker-{number}"


def _id_option(node: str) -> str:
    return _quoted(f"--id={node}")


def _quoted(text: str) -> str:
    """One line of ASCII that neither YAML nor Compose's variables will read anything into."""
    return yaml.safe_dump(text.replace("$", "$$"), default_style='"', width=math.inf).strip()
