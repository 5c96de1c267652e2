"""Cutting a network into the configuration of each node."""
