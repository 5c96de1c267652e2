"""What each node is told about a scenario."""
