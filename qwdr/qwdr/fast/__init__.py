"""The compiled engine. It plays the agents' review sequentially, with their own arithmetic."""
