"""The one case in which a library's version can change a run's result."""

from importlib.metadata import PackageNotFoundError, version

from qwdr_scenarios.network.graph import Network
from qwdr_scenarios.network.schedules import needs_integer_program

WHY = "its HiGHS solver chooses among schedules of equal weight"


def installed_solver() -> str | None:
    try:
        return f"SciPy {version('scipy')}"
    except PackageNotFoundError:
        return None


def solver_for(network: Network) -> str | None:
    """The installed solver, if it may have to settle ties in this scenario."""
    if not network.traits.centralised:
        return None
    sets_of = [element.sets for element in network.elements]
    return installed_solver() if needs_integer_program(sets_of) else None


def solver_change(then: str | None, network: Network) -> str | None:
    """What to tell a user whose stored run may not go the same way here."""
    now = solver_for(network)
    if now is None or now == then:
        return None
    used = f"used {then}" if then else "does not record its version of SciPy"
    return f"The stored run {used}, and this is {now}. Results can differ, because {WHY}."
