"""What a finished analysis leaves: its folder, and the ranked table on the screen."""

from pathlib import Path

from stook._labels import printable
from stook.pipeline.results import Results
from stook.report.ranked import ranked_text


def deliver(results: Results, folder: Path) -> None:
    """Write the results and print their summary."""
    results.write(folder)
    print(ranked_text(results.arrow, results.manifest["plan"]["by"]))
    print(f"Results are in {printable(str(folder))}")
