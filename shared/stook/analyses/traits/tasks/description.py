"""Publishing a trait's description, so that stored results say how to read their figures."""

from stook.analyses.series.tasks.stages import SeriesTasks
from stook.analyses.traits.tables import TRAITS
from stook.pipeline.graph import Graph
from stook.pipeline.tables import Output


def add_tasks(graph: Graph, series: SeriesTasks) -> None:
    """Publish the row of a trait that the plan describes."""
    subject = series.subject
    if subject.labels["trait"] not in series.plan.trait:
        return
    described = subject.description
    low, high = described.range or (None, None)
    row = {
        "formula": described.formula,
        "unit": described.unit,
        "decimals": described.decimals,
        "better": described.better,
        "low": low,
        "high": high,
    }
    graph.publish(graph.put(Output(TRAITS.from_rows([row]))), subject.labels)
