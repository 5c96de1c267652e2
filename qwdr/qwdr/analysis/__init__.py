"""What can be known about a scenario without running it, and the likely causes of a verdict."""
