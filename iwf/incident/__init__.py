"""An incident's report: what the history, the ladders and the recordings hold of one radio, user or group."""
