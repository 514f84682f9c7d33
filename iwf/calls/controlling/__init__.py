"""Group calls for which the IWF is the controlling function (TS 29.379 10.1)."""
