"""One module for each command, with its `command` function."""
