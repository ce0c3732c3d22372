"""Small analyses that between them reach every part of the report. Each is run once."""

import base64
import io
import json
import re
import tempfile
import tomllib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa

from stook.analyses.expand import expand, local_files
from stook.analyses.publication.report.files import files_for_people
from stook.analyses.publication.tasks.gather import Gathered
from stook.api.analysis import as_sources
from stook.api.folder import read_folder
from stook.api.plan_file import load_plan
from stook.api.results import collect
from stook.pipeline.codec import from_bundle
from stook.pipeline.execute import run_in_process
from stook.pipeline.scratch import ScratchStore
from stook.simulation.network import simulate_network, write_network
from stook.simulation.season import season_plan, simulate_season
from stook.simulation.settings import SEASON, Settings

SERIES = Settings(
    sites=4, years=3, zones=2, entries=12, reps=2, block_size=4, controls=2, missing=0.02, gain=0.2
)
SMALL = Settings(sites=3, entries=8, reps=3, block_size=0)
HOSTILE = [
    "</script><script>document.title='hit'</script>",
    "<img src=x onerror=\"document.title='hit'\">",
    "<a href='x'>a</a><b>&amp;%{x}",
    "=1+1",
    "<r><t>&</t></r>",
    "__proto__",
    "$data <!-- 小麦",
    "mailto:nobody",
]
HOSTILE_TRAIT = "'<i>t/ha</i> [x]: a very long name for a sheet?'"


@dataclass(frozen=True)
class Case:
    """The results of one run, and its report and workbook read back."""

    tables: dict
    files: dict
    manifest: dict
    models: dict

    def rows(self, name, **where):
        """Return the rows of a result table that have these values."""
        rows = self.tables[name].to_pylist()
        return [row for row in rows if all(row[key] == where[key] for key in where)]

    @property
    def document(self):
        """The data in the page, as its script reads them."""
        page = self.files["report.html"].decode()
        text = re.search(r'id="report-data">(.*?)</script>', page, re.S)[1]
        return json.loads(text, object_hook=_revived)

    @property
    def analysis(self):
        """The page's data for the first trait."""
        return self.document["analyses"][0]

    @property
    def season(self):
        """The page's data for the table of varieties by traits."""
        return self.document["seasons"][0]

    @property
    def workbook(self):
        return openpyxl.load_workbook(io.BytesIO(self.files["results.xlsx"]))

    def remade(self, **tables):
        """Return the files that these results give with some tables replaced."""
        tables = self.tables | tables
        files = files_for_people(tables, self.models, self.manifest)
        return replace(self, tables=tables, files=files)


def _revived(value):
    """Decode arrays and coded columns, as data.js does."""
    if "dtype" in value:
        return np.frombuffer(base64.b64decode(value["bytes"]), value["dtype"])
    if "dictionary" in value:
        return [value["dictionary"][code] for code in value["codes"]]
    return value


def column(table, heading):
    """Return the one column of a table on the page that has this heading."""
    (match,) = (column for column in table["columns"] if column["heading"] == heading)
    return match


def titled(blocks, title):
    """Return the one block whose title starts like this."""
    (match,) = (block for block in blocks if block.get("title", "").startswith(title))
    return match


def words(blocks):
    """Return the headings and paragraphs as one text."""
    return " ".join(block["text"] for block in blocks if "text" in block)


def changed(table, **columns):
    """Return an Arrow table with some columns replaced."""
    return pa.table({name: table[name] for name in table.column_names} | columns)


def analysed(plots, plan=None):
    """Return the results as a folder gives them back, with the models that the report had."""
    store = ScratchStore()
    plan = load_plan(plan)
    job = expand(as_sources(plots), plan, local_files(plan), store, tables_only=False)
    run_in_process(job.tasks, store, lambda task: None)
    models = from_bundle(Gathered, store.get(job.outputs[0])).models
    with tempfile.TemporaryDirectory() as folder:
        collect(job, store, {}).write(folder)
        return Case(*read_folder(Path(folder)), models)


def _plots(settings):
    return simulate_network(settings).plots


def _relabelled(table, name, labels):
    names = dict(zip(sorted(set(table[name].to_pylist())), labels, strict=False))
    return [names.get(label, label) for label in table[name].to_pylist()]


def _troubled():
    """A dead trial, a trial of one replicate, an outlier, and a missing plot."""
    rows = _plots(replace(SMALL, sites=5)).to_pylist()
    first_rep = str(rows[0]["rep"])
    for row in rows:
        is_dead = row["site"] == "S002"
        is_further_rep = row["site"] == "S003" and str(row["rep"]) != first_rep
        if is_dead or is_further_rep:
            row["yield"] = None
    rows[0]["yield"] += 20
    rows[1]["yield"] = None
    return analysed(pa.Table.from_pylist(rows))


def _hostile():
    plots = _plots(replace(SMALL, sites=6, zones=2, years=2, replaced=0, controls=1))
    labels = {
        name: _relabelled(plots, name, HOSTILE) for name in ("genotype", "site", "zone", "rep")
    }
    plots = changed(plots, **labels).rename_columns({"yield": HOSTILE_TRAIT})
    return analysed(plots, {"traits": [HOSTILE_TRAIT], "stability": {}})


def _genomics():
    with tempfile.TemporaryDirectory() as folder:
        network = simulate_network(replace(SMALL, entries=30, reps=2, markers=200))
        write_network(network, Path(folder))
        plan = {"markers": {"file": f"{folder}/markers.csv"}, "gwas": {}, "prediction": {}}
        return analysed(f"{folder}/plots.csv", plan | {"cv": {"scheme": "k-fold", "repeats": 1}})


def _skewed(transform, stage1):
    plots = _plots(replace(SMALL, years=2, controls=2))
    skewed = changed(plots, **{"yield": transform(plots["yield"].to_numpy())})
    return analysed(skewed, {"stage1": stage1})


def season(**changes):
    """Return a small season under its own plan."""
    settings = replace(SEASON, **({"sites": 4, "years": 2, "entries": 8, "traits": 3} | changes))
    plan = tomllib.loads(season_plan(settings, "", "").decode())
    if settings.years > 1:
        plan["stage1"] = {"trials": {"S002 2022": {"exclude": "hail in June"}}}
        plan["controls_by_year"] = {"2021": ["V0001", "V0004"]}
    return analysed(simulate_season(settings).plots, plan)


def _hostile_season():
    plots = _plots(replace(SMALL, sites=4, zones=2, controls=1, traits=2, treatments=2))
    names = ("genotype", "site", "zone", "treatment")
    plots = changed(plots, **{name: _relabelled(plots, name, HOSTILE) for name in names})
    plan = {
        "trait": {"yield": {"unit": HOSTILE[2]}},
        "stage1": {"trials": {HOSTILE[0]: {"exclude": HOSTILE[1]}}},
        "rules": [{"name": HOSTILE[0], "trait": "yield", "at_least": 100}],
        "influence": {},
    }
    return analysed(plots, plan)


_STRATEGIES = {"full": {}, "smith": {"stage2": {"weights": "smith"}}}
_FACTORS = {"fixed": ["trial"], "random": ["fa(site, 2):genotype"], "predict": "genotype:site"}
_MAKERS = {
    "series": lambda: analysed(_plots(SERIES), {"stability": {}, "trend": {}}),
    "small": lambda: analysed(_plots(SMALL), {"cv": {"strategies": _STRATEGIES}}),
    "one trial": lambda: analysed(_plots(replace(SMALL, sites=1, controls=2))),
    "no error": lambda: analysed(_plots(replace(SMALL, sites=1, reps=1))),
    "split": lambda: analysed(_plots(replace(SMALL, sites=4, zones=2, traits=2)), {"by": ["zone"]}),
    "by site": lambda: analysed(_plots(replace(SMALL, sites=2, years=2)), {"by": ["site"]}),
    "box-cox": lambda: _skewed(lambda y: np.exp(y / 2), {"variance": "box-cox"}),
    "counts": lambda: _skewed(lambda y: np.round(np.exp(y / 3)), {"family": "poisson"}),
    "factors": lambda: analysed(
        _plots(replace(SMALL, sites=6, entries=20, reps=2)), {"stage2": _FACTORS}
    ),
    "single-stage": lambda: analysed(_plots(SMALL), {"method": "single-stage"}),
    "by year": lambda: analysed(
        _plots(replace(SMALL, years=2)),
        {"stage2": {"genotypes": "random", "predict": "genotype:year"}},
    ),
    "troubled": _troubled,
    "hostile": _hostile,
    "genomics": _genomics,
    "season": season,
    "season of one trial": lambda: season(sites=1, zones=1, years=1),
    "hostile season": _hostile_season,
}
NAMES = list(_MAKERS)


@cache
def case(name):
    return _MAKERS[name]()
