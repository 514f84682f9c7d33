"""`iwf demo`: the real service between a simulated radio system and a simulated MCPTT system."""

from iwf.simulator.ladder import DemoError
from iwf.simulator.stage import play

__all__ = ["DemoError", "play"]
