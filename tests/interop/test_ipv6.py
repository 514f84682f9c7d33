"""Calls over IPv6."""

from tests.interop import test_group_calls
from tests.interop.case import SippCase
from tests.support.ipv6 import lack_of_ipv6


class GroupCallsIpv6(test_group_calls.GroupCalls, SippCase):
    skip = lack_of_ipv6()
    host = "::1"
    proxied = True
