"""Reads /metrics with Prometheus's own strict parser."""

from prometheus_client.openmetrics.parser import text_string_to_metric_families

from .client import Client


class Metrics:
    def __init__(self, text: str) -> None:
        families = text_string_to_metric_families(text)  # type: ignore[no-untyped-call]
        self.samples = [sample for family in families for sample in family.samples]

    def values(self, name: str, **labels: str) -> list[float]:
        """Those of the series that have at least these labels."""
        named = (sample for sample in self.samples if sample.name == name)
        return [sample.value for sample in named if labels.items() <= sample.labels.items()]

    def total(self, name: str, **labels: str) -> float:
        return sum(self.values(name, **labels))


def scrape(client: Client) -> Metrics:
    reply = client.http("GET", "/metrics")
    assert reply.status == 200
    assert reply.headers.get_content_type() == "application/openmetrics-text"
    return Metrics(reply.body)
