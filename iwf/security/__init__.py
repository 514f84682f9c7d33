"""TS 33.180: keys, SRTP, protected XML, and MIKEY-SAKKE."""
