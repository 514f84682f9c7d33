"""What the monitor's tests share."""

from prometheus_client.parser import text_string_to_metric_families

from iwf.monitor import Subject
from tests.group.case import GroupCase


class MonitorCase(GroupCase):
    @property
    def monitor(self):
        return self.service.active.monitor

    def ladder(self, **subject):
        return self.wait_for(self.monitor.ladder(Subject(**subject)))

    def story(self, **subject):
        """Each step as one line: `>` leaves the IWF, `<` reaches it, and `=` is a change of state."""
        return [f"{_arrow(step)} {step['label']}" for step in self.ladder(**subject)["steps"]]

    def metric(self, name, **labels):
        """None if there is no such sample."""
        families = text_string_to_metric_families(self.monitor.metrics().decode())
        samples = (sample for family in families for sample in family.samples)
        return next((each.value for each in samples if (each.name, each.labels) == (name, labels)), None)


def _arrow(step):
    return "=" if step["from"] == step["to"] else ">" if step["from"] == "iwf" else "<"
