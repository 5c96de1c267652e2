"""QWDR, the policy of Krishnan and Sharma. Numbers refer to their paper.

    policy.py       Algorithm 1   one review, and the messages that a node exchanges in it
    gradients.py    (3) and (6)   weights and pressures
    steps.py        Algorithm 2   cyclic gradient steps, then clipping and scaling
    projection.py   Algorithm 3   projection on the interference sets, by β_ex
    scheduling.py   Algorithm 4   from shares to slots

The review clock, equation (2), is the coordinator's, in `review_periods.py`.

All but the first are plain functions, which the agents call and the fast engine compiles. The
order of their floating-point operations is part of the result: changing it can change a digest.
"""
