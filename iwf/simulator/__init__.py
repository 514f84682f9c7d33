"""The real service among simulated radio systems and MCPTT systems: `iwf demo` and `iwf simulate`."""
