"""`iwf demo`: the real service between a simulated radio system and a simulated MCPTT system."""

from iwf.simulator.demo import play
from iwf.simulator.ladder import DemoError

__all__ = ["DemoError", "play"]
