"""Policy `qwdr-adaptive`."""
