"""The public surface (docs/architecture.md), held against what the first release had.

The data files are that release's own output. Never edit or regenerate one: a failure here means that a
plugin, a script or a state file in the field would break. A later release gets new files beside them.
"""
