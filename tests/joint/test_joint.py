"""Several traits in one model: against the dense oracle and known truth, and on untidy files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import stook
from benchmarks.joint import correlated_traits
from stook.simulation.example import write_example
from tests.networks import network
from tests.oracle import Dense, indicators, same
from tests.series.analyses import analyse, as_means, note

PAIR = ["trait1", "trait2"]


def series(traits=2, sites=4, genotypes=14, entries=12, seed=1):
    plots, true_effects = correlated_traits(traits, sites, genotypes, entries, seed)
    return plots.to_pandas(), true_effects


def matrix(results, term, column="covariance"):
    rows = results.trait_correlations.query("term == @term")
    return rows.pivot(index="trait", columns="other_trait", values=column).to_numpy()


def wide(results, column="effect"):
    return results.joint_means.pivot(index="genotype", columns="trait", values=column)


def between_traits(entries, trait):
    """Return a 2 × 2 matrix, from its Cholesky factor's entries, spread over rows."""
    root = np.array([[entries[0], 0], [entries[1], entries[2]]])
    return (root @ root.T)[np.ix_(trait, trait)]


def in_units(plots):
    return plots.assign(trait2=plots.trait2 / 1000)


def dense_stage_1(plots):
    rows = plots.reset_index().melt(["index", "rep", "genotype"], PAIR).dropna()
    trait = (rows.variable == "trait2").to_numpy(int)
    in_rep = same(rows.rep, trait)
    in_plot = same(rows["index"])

    def covariance(t):
        return in_rep * t[trait] + in_plot * between_traits(t[2:], trait)

    oracle = Dense(rows.value, indicators(trait, rows.genotype), covariance)
    optimum = oracle.maximise([0.1, 0.1, 0.7, 0, 0.7], [(0, None)] * 2 + [(None, None)] * 3)
    means, omega = oracle.predict(optimum.x, np.eye(oracle.full_x.shape[1]))
    cells = sorted(set(zip(trait, rows.genotype, strict=True)))
    return pd.DataFrame(cells, columns=["trait", "genotype"]).assign(y=means), omega


def test_both_stages_are_the_dense_oracles():
    plots = in_units(series()[0])
    plots.loc[plots.genotype == "G003", "trait2"] = np.nan
    weights = {"trait1": 1.0, "trait2": -0.5}
    results = analyse(plots.sample(frac=1, random_state=1), joint={"weights": weights})

    trials = [dense_stage_1(of_site) for _, of_site in plots.groupby("site")]
    rows = pd.concat([means.assign(site=site) for site, (means, _) in enumerate(trials)])
    omega = block_diag(*(omega for _, omega in trials))
    trait = rows.trait.to_numpy()
    parts = [same(rows.genotype), same(rows.genotype, rows.site)]

    def covariance(t):
        genetic = parts[0] * between_traits(t[:3], trait)
        return omega + genetic + parts[1] * between_traits(t[3:], trait)

    oracle = Dense(rows.y, indicators(trait, rows.site), covariance)
    theta = oracle.maximise([1, 0, 1, 0.4, 0, 0.4], [(None, None)] * 6).x
    g = between_traits(theta[:3], [0, 1])
    assert_allclose(matrix(results, "genotype"), g, atol=2e-3)
    assert_allclose(matrix(results, "genotype:site"), between_traits(theta[3:], [0, 1]), atol=2e-3)

    count = rows.genotype.nunique()
    with_data = np.einsum("ig,it->igt", indicators(rows.genotype), g[trait]).reshape(len(rows), -1)
    k = np.zeros((2 * count, 8))
    effects, errors = oracle.predict(theta, k, with_data, np.kron(np.eye(count), g))
    assert_allclose(wide(results).to_numpy().ravel(), effects, atol=2e-3)
    assert_allclose(wide(results, "se").to_numpy().ravel() ** 2, errors.diagonal(), atol=2e-3)
    reliability = 1 - errors.diagonal() / np.tile(g.diagonal(), count)
    assert_allclose(wide(results, "reliability").to_numpy().ravel(), reliability, atol=2e-3)
    assert wide(results, "trials").trait2["G003"] == 0

    w = np.kron(np.eye(count), list(weights.values()))
    index = results.arrow("index").to_pandas()
    assert_allclose(index.value, w @ effects, atol=3e-3)
    assert_allclose(index.se**2, np.diag(w @ errors @ w.T), atol=3e-3)
    assert index.trait.isna().all()
    assert index.value.idxmax() == index["rank"].idxmin()

    def correlation(t):
        return t[1] / np.hypot(t[1], t[2]) * np.sign(t[0])

    gradient = np.array(
        [(correlation(theta + h) - correlation(theta)) / 1e-6 for h in 1e-6 * np.eye(6)]
    )
    se = np.sqrt(2 * gradient @ np.linalg.solve(oracle.information(theta), gradient))
    assert matrix(results, "genotype", "se")[0, 1] == pytest.approx(se, rel=0.02)


def test_units_and_the_order_of_traits_change_nothing():
    plots, _ = series(3)
    first = analyse(plots, joint={})
    rescaled = plots.assign(trait1=1e-4 * plots.trait1 + 7)
    second = analyse(rescaled, joint={"traits": ["trait3", "trait1", "trait2"]})
    assert_allclose(wide(second) * [1e4, 1, 1], wide(first), rtol=1e-3, atol=1e-3)


def test_the_index_gives_the_desired_gains():
    plots, true_effects = series(3, sites=6, genotypes=150, entries=100)
    results = analyse(plots, joint={"gains": {"trait1": 1.0, "trait3": -500.0}})
    weights = results.index_weights.set_index("trait")
    assert weights.weight["trait2"] == 0
    assert weights.response["trait3"] / weights.response["trait1"] == pytest.approx(-500)

    index = results.arrow("index").to_pandas()
    truth = true_effects[index.genotype.str[1:].astype(int)]
    realised = (index.value - index.value.mean()) @ truth / len(index) / index.value.std()
    assert_allclose(
        realised / true_effects.std(axis=0), weights.response / true_effects.std(axis=0), atol=0.1
    )


def test_a_trait_that_a_genotype_lacks_is_predicted_from_the_others():
    rng = np.random.default_rng(2)
    truth = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 60)
    rows = as_means(10 + truth[:, :1] + rng.normal(0, 0.3, (60, 4)))
    rows["protein"] = (5 + truth[:, 1:] + rng.normal(0, 0.3, (60, 4))).ravel()
    rows.loc[rows.genotype < "G020", "protein"] = np.nan
    results = analyse(rows, joint={})
    assert np.corrcoef(wide(results).protein[:20], truth[:20, 1])[0, 1] > 0.8
    assert_allclose(wide(results, "estimate").protein - wide(results).protein, 5, atol=0.4)


def test_one_factor_gives_two_traits_their_unstructured_matrix_and_five_a_reduced_one():
    plots, _ = series(5, sites=5, genotypes=60, entries=40)
    whole = analyse(plots, traits=PAIR, joint={})
    one_factor = analyse(plots, traits=PAIR, joint={"factors": 1})
    assert_allclose(matrix(one_factor, "genotype"), matrix(whole, "genotype"), rtol=0.01)

    reduced = analyse(plots, joint={"factors": 1})
    assert "fa(trait, 1):genotype" in reduced.fits.query("stage == 'joint'").model.iloc[0]
    r = matrix(reduced, "genotype", "correlation")
    assert r[0, 1] * r[2, 3] == pytest.approx(r[0, 2] * r[1, 3])


def test_markers_carry_both_traits_to_relatives(tmp_path):
    rng = np.random.default_rng(3)
    family = np.arange(60) // 6
    kinship = 0.8 * same(family) + 0.2 * np.eye(60)
    names = [f"G{code:03}" for code in range(60)]
    pd.DataFrame(kinship, names, names).to_csv(tmp_path / "k.csv", index_label="id")
    truth = np.linalg.cholesky(kinship) @ rng.normal(size=(60, 2)) @ [[1, 0.5], [0, 0.9]]
    rows = as_means(10 + truth[:, :1] + rng.normal(0, 1, (60, 3)))
    rows["protein"] = (5 + truth[:, 1:] + rng.normal(0, 1, (60, 3))).ravel()

    alone = analyse(rows, joint={})
    related = analyse(rows, joint={}, markers={"kinship": str(tmp_path / "k.csv")})
    assert not note(related, "unused_option")

    def squared_error(results):
        return (wide(results)[["yield", "protein"]] - truth).var().sum()

    assert squared_error(related) < 0.85 * squared_error(alone)
    whole = matrix(related, "kin(genotype)") + matrix(related, "genotype")
    assert_allclose(matrix(related, "kin(genotype) + genotype"), whole)


def test_spatial_terms_and_covariates_stay_with_their_trait():
    plots = network(sites=3, entries=24, block_size=6, traits=2, field_sd=0.8)
    first, second = plots.columns[-2:]
    own = {"stage1": {"residual": "ar1(row):ar1(column)", "fixed": ["lin(row)"]}}
    plan = {"trait": {first: own}, "stage2": {"fixed": ["site"], "genotypes": "random"}}
    results = analyse(plots, joint={}, **plan)
    assert not note(results, "traits_apart")
    alone = results.means.pivot(index="genotype", columns="trait", values="estimate")
    for trait in (first, second):
        assert np.corrcoef(wide(results)[trait], alone[trait])[0, 1] > 0.98


@pytest.mark.slow
def test_a_whole_season_is_joined_and_reported(tmp_path):
    write_example(tmp_path)
    plan = tmp_path / "season.toml"
    joint = '[joint]\ntraits = ["grain", "lodging", "protein"]\nweights = {grain = 1, lodging = 1}'
    plan.write_text(f"{plan.read_text()}\n{joint}\n")
    results = stook.analyse(tmp_path / "season.csv", plan, workers=1)
    assert results.fits.query("stage == 'joint'").converged.all()
    assert "lodging" in note(results, "index_direction")
    assert "lodging" in note(results, "index_scale")
    listed = results.means.query("trait == 'grain' and zone.isna()").set_index("genotype")
    assert wide(results).grain.corr(listed.estimate) > 0.97

    results.write(tmp_path / "out")
    assert (tmp_path / "out" / "report.html").exists()
    assert len(stook.Results.read(tmp_path / "out").arrow("index")) == len(listed)


def test_what_the_data_cannot_tell_is_left_empty_or_named():
    plots, _ = series(3)
    plots.loc[plots.site != "S00", "trait3"] = np.nan
    plots.loc[plots.site == "S00", "trait2"] = np.nan
    results = analyse(plots, joint={})
    assert np.isnan(matrix(results, "genotype:site")[1, 2])
    assert np.isfinite(matrix(results, "genotype")[1, 2])
    assert "trait3" in note(results, "trait_in_one_trial")
    assert note(results, "few_genotypes")


def test_a_trait_that_repeats_another_is_named():
    plots, _ = series()
    results = analyse(plots.assign(trait2=0.86 * plots.trait1), joint={})
    assert "S00" in note(results, "traits_apart")
    assert matrix(results, "genotype", "correlation")[0, 1] > 0.99


def test_unreplicated_trials_join_the_others_and_each_level_of_by_is_apart():
    plots, _ = series(sites=6)
    plots = plots[(plots.site != "S00") | (plots.rep == "R0")]
    plots["group"] = np.where(plots.site < "S03", "east", "west")
    results = analyse(plots, by=["group"], joint={"weights": {"trait1": 1}})
    west = analyse(plots.query("group == 'west'").drop(columns="group"), joint={})
    assert_allclose(results.joint_means.query("group == 'west'").effect, west.joint_means.effect)
    assert set(results.arrow("index")["group"].to_pylist()) == {"east", "west"}


def test_one_unreplicated_trial_has_no_joint_analysis():
    plots, _ = series(sites=1)
    assert "replicated" in note(analyse(plots.query("rep == 'R0'"), joint={}), "no_joint_analysis")


@pytest.mark.parametrize(
    ("joint", "words"),
    [
        ({"traits": ["trait1", "trait9"]}, "'trait9' is not among"),
        ({"traits": ["trait1", "trait1"]}, "twice"),
        ({"weights": {"trait": 1}}, "Did you mean"),
        ({"weights": {"trait1": 1}, "gains": {"trait1": 1}}, "not both"),
        ({"weights": {"trait1": 0}}, "not zero"),
        ({"weights": {"trait1": float("nan")}}, "finite"),
        ({"factors": 2}, "fewer than the 2 traits"),
    ],
)
def test_a_bad_plan_is_refused(joint, words):
    with pytest.raises(stook.InputError, match=words):
        analyse(series()[0], joint=joint)
