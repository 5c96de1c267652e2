"""The scenario format: its keys, its checks and its messages."""
