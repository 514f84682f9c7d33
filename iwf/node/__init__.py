"""One process of the IWF: its wiring, and the order of start, standby, reload and stop."""
