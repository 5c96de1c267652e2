"""The ways to run a scenario. All give one result."""
