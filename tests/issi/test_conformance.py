from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Conformance, Feature
from iwf_p25.issi import IssiAdapter
from tests.issi.cases import settings
from tests.issi.rfss import OURS, Rfss


class ServingRfss(Rfss):
    def __init__(self, reactor):
        super().__init__(reactor, is_home=False)
        self.registered.add(Conformance.talkgroup)


class ServingTests(Conformance, SynchronousTestCase):
    adapter_type = IssiAdapter
    settings = settings()
    far_end_type = Rfss
    lacks = frozenset({Feature.ALARM, Feature.ACKNOWLEDGEMENT})


class HomeTests(ServingTests):
    settings = settings(home=OURS)
    far_end_type = ServingRfss
