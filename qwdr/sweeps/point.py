"""One run of a sweep, wherever it takes place."""

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from node.policies import find_policy
from qwdr.running import run
from qwdr.sweeps.fingerprints import plugin_source, release
from qwdr.sweeps.results import Outcome
from scenarios.errors import InputError, RunError


class Point(NamedTuple):
    name: str
    scenario: str
    """As JSON, with its traces, so that a worker needs none of the user's files."""
    seed: int
    engine: str
    allowed: Sequence[str]
    plugin: str


class Workers(Protocol):
    def run(self, points: Sequence[Point]) -> Iterator[tuple[Point, Outcome]]:
        """Each point with its outcome, as they end."""

    def close(self) -> None: ...


def run_point(point: Point, wanted_release: str | None = None) -> str:
    """The outcome as JSON. A worker with other code than the sweep's refuses the point."""
    try:
        if wanted_release and wanted_release != release():
            raise RunError(f"a worker has qwdr {release()}; install {wanted_release} there")
        document = json.loads(point.scenario)
        policy = document["policy"]["name"]
        if plugin_source(find_policy(policy, point.allowed)) != point.plugin:
            raise RunError(f"a worker has another version of {policy}; give it the same files")
        summary = run(
            document,
            engine=point.engine,  # type: ignore[arg-type]
            seed=point.seed,
            allow_policy=point.allowed,
        )
        outcome = Outcome(summary=summary)
    except (InputError, RunError) as error:
        outcome = Outcome(error=str(error))
    except Exception as error:  # whatever it was, the other points must go on
        outcome = Outcome(error=f"{type(error).__name__}: {error}")
    return outcome.model_dump_json()
