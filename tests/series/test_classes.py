"""Interaction classes and responsiveness."""

import numpy as np
from numpy.testing import assert_allclose

import stook
from tests.series.analyses import as_means

STAGE2 = {"fixed": ["site"], "random": ["fa(site, 2):genotype"]}


def test_classes_are_the_places_that_rank_alike():
    rng = np.random.default_rng(1)
    loadings = np.column_stack([np.full(8, 1.0), [0.8, 0.6, 0.7, 0.5, 0.6, -0.9, -1.0, -0.8]])
    scores = rng.normal(size=(60, 2))
    effects = scores @ loadings.T
    rows = as_means(10 + effects + rng.normal(0, 0.1, effects.shape), se=0.1)
    results = stook.analyse(rows, {"stage2": STAGE2}, workers=1)

    classes = results.interaction_classes["class"].to_numpy()
    assert set(classes) == {"pp", "pn"}
    assert len(set(classes[:5])) == len(set(classes[5:])) == 1
    by_class = results.class_performance.set_index("class")
    effects -= effects.mean(axis=0)
    for name in ("pp", "pn"):
        in_class = effects[:, classes == name]
        assert_allclose(by_class.performance[name], in_class.mean(axis=1), atol=0.2)
        assert_allclose(by_class.stability[name], in_class.std(axis=1), atol=0.08)

    responsiveness = results.stability.query("measure == 'fast_responsiveness_2'").value
    # The difference between the classes, less the first factor's share in it.
    first = results.loadings.query("axis == 1").loading.to_numpy()
    rest = effects - np.outer(effects @ first, first) / (first @ first)
    between = rest[:, classes == "pp"].mean(axis=1) - rest[:, classes == "pn"].mean(axis=1)
    assert_allclose(responsiveness, between, atol=0.25)
