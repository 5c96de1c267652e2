"""What the rest of a run must know about its policy, so that nothing tests for a policy's name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    centralised: bool = False
    """One node is told of every element and decides for all, so the policy is an oracle."""
    static: bool = False
    """The schedule is fixed beforehand. It has no gradients, and needs no control messages."""
    claims_in_order: bool = False
    """An earlier element claims its slots first, however long the later ones' queues are."""
