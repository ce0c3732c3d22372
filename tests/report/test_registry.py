"""A new analysis is a folder, a line in the registry and a key in the plan, and nothing else."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import stook
from tests.report.cases import Case, column, titled, words

TABLES = """
from stook.pipeline.tables import COUNT, ResultTable

CENSUS = ResultTable("census", "The number of trials", {"trials": COUNT})
TABLES = (CENSUS,)
"""
TASKS = """
from dataclasses import dataclass

from stook.analyses.census.tables import CENSUS
from stook.pipeline.tables import Output
from stook.pipeline.task import method


@dataclass(frozen=True)
class Count:
    trials: int


def add_tasks(graph, series):
    output = graph.add(count, Count(len(series.trials)), 0.001)
    graph.publish(output, series.subject.labels)


@method("series", version=1)
def count(request: Count) -> Output:
    return Output(CENSUS.from_rows([{"trials": request.trials}]))
"""
REPORT = """
from stook.analyses.census.tables import CENSUS
from stook.report.blocks import Table, number


def blocks(results, room):
    if results[CENSUS]:
        yield Table("Trials counted", [number("Trials", results[CENSUS], "trials")])


def methods(results):
    if results[CENSUS]:
        yield "The trials were counted."
"""
RUN = """
import stook
from stook.simulation.network import simulate_network
from stook.simulation.settings import Settings

plots = simulate_network(Settings(sites=3, entries=8, reps=3, block_size=0)).plots
stook.analyse(plots, {"census": {}}, workers=1).write("asked")
stook.analyse(plots, workers=1).write("not_asked")
"""


def add_line(path, after, line):
    text, count = re.subn(f"^{after}.*\n", rf"\g<0>{line}\n", path.read_text("utf-8"), flags=re.M)
    assert count == 1
    path.write_text(text, "utf-8")


def copy_stook_with_a_census(folder):
    shutil.copytree(Path(stook.__file__).parent, folder / "stook")
    analyses = folder / "stook" / "analyses"
    (analyses / "census").mkdir()
    modules = {"__init__": "", "tables": TABLES, "tasks": TASKS, "report": REPORT}
    for name, source in modules.items():
        (analyses / "census" / f"{name}.py").write_text(source)
    registry_line = '    Analysis("census", plan_key="census", tab="Census"),'
    add_line(analyses / "registry.py", r'    Analysis\("trend"', registry_line)
    add_line(analyses / "plan.py", "    trend: ", "    census: Options | None = None")


def files_in(folder):
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    return Case(tables={}, files=files, manifest={}, models={})


def test_a_registered_analysis_gets_its_table_section_and_sentence(tmp_path):
    copy_stook_with_a_census(tmp_path)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, env=environment, check=True)

    asked = files_in(tmp_path / "asked")
    assert asked.files["census.csv"].splitlines() == [b'"trait","trials"', b'"yield",3']
    assert list(asked.workbook["census"].values) == [("trait", "trials"), ("yield", 3)]
    tabs = asked.analysis["sections"]
    assert [name for name in tabs if tabs[name]] == ["Series", "Census", "Methods", "Notes"]
    assert column(titled(tabs["Census"], "Trials counted"), "Trials")["values"].tolist() == [3]
    assert "The trials were counted." in words(tabs["Methods"])

    not_asked = files_in(tmp_path / "not_asked")
    assert "census.csv" not in not_asked.files
    assert not_asked.analysis["sections"]["Census"] == []
    assert "counted" not in words(not_asked.analysis["sections"]["Methods"])

    # This Stook knows no census, and still lists the varieties of one that does.
    assert len(stook.Results.read(tmp_path / "asked").variety_list()) == 8
