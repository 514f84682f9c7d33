"""P25 through a conventional fixed station, over the DFSI (TIA-102.BAHA)."""

from iwf_p25.dfsi.adapter import DfsiAdapter

__all__ = ["DfsiAdapter"]
