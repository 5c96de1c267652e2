"""The network that a scenario describes, and its random draws."""
