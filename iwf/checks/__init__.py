"""Warnings about a configuration that is valid, but unlikely to do what was meant."""
