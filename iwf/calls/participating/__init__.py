"""Group calls that a peer controls, with the IWF as participating function (TS 29.379 10.1)."""
