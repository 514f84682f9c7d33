"""The `p25-issi` adapter: the IWF as one more RF subsystem (RFSS) on the P25 ISSI and CSSI."""

from iwf_p25.issi.adapter import IssiAdapter

__all__ = ["IssiAdapter"]
