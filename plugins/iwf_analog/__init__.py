"""Adapters for analogue and donor radios and for SIP phones, with MDC-1200 for identity and emergency."""

from iwf_analog.rtp import RtpAdapter, RtpSettings
from iwf_analog.sip import SipAdapter
from iwf_analog.sip_settings import SipSettings
from iwf_analog.usrp import UsrpAdapter, UsrpSettings

__all__ = ["RtpAdapter", "RtpSettings", "SipAdapter", "SipSettings", "UsrpAdapter", "UsrpSettings"]
