"""The least share of time in which real schedules serve a workload: 1 / its load factor.

Every solver here returns a `Bracket`. Its upper end comes from schedules that do the work, and
its lower end from prices on the links (the LP's duals), so a solver may stop early and be right.
"""
