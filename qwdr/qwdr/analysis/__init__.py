"""What can be known about a scenario beyond one run: capacity, comparisons and optimality."""
