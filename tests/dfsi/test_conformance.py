from twisted.trial.unittest import SynchronousTestCase

from iwf.adapter.testing import Conformance
from iwf_p25.dfsi import DfsiAdapter
from tests.dfsi.cases import settings
from tests.dfsi.station import Station


class ConformanceTests(Conformance, SynchronousTestCase):
    adapter_type = DfsiAdapter
    settings = settings(channel=1, voice_port=50012)
    far_end_type = Station
