"""QWDR."""
