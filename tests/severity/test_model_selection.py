import json

import numpy as np
import pandas as pd
import pytest
from scipy.cluster import hierarchy
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from fatigue_udfs.config.fit import Severity
from fatigue_udfs.severity.bootstrap import redrawn_marginals, resampled_marginals
from fatigue_udfs.severity.drivers import Drivers
from fatigue_udfs.severity.em import EM, RIDGE
from fatigue_udfs.severity.hcpc import hcpc, weighted_ward
from fatigue_udfs.severity.mixture import fit_mixture, hard_memberships
from fatigue_udfs.severity.model import SeverityModel
from fatigue_udfs.severity.model_selection import plausible_models
from fatigue_udfs.severity.pca import principal_components


def test_components_agree_with_scikit_learn_and_point_to_severe():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 1)) + rng.normal(size=(50, 4))
    scores = principal_components(values).scores(values)
    expected = PCA().fit_transform((values - values.mean(0)) / values.std(0))
    np.testing.assert_allclose(np.abs(scores), np.abs(expected), atol=1e-10)
    assert np.corrcoef(scores[:, 0], values.mean(1))[0, 1] > 0.9


def test_the_published_decathlon_eigenvalues(public_data):
    table = pd.read_csv(public_data / "factominer/decathlon.csv", index_col=0).iloc[:, :10]
    published = [3.2719055, 1.7371310, 1.4049167, 1.0568504, 0.6847735]
    assert principal_components(table.to_numpy()).eigenvalues[:5] == pytest.approx(
        published, abs=1e-7
    )


def test_clusters_of_a_large_fleet_are_numbered_from_the_mildest():
    rng = np.random.default_rng(1)
    truth = rng.integers(0, 3, 5000)
    scores = rng.normal(size=(5000, 2)) + 20 * truth[:, None]
    np.testing.assert_array_equal(hcpc(scores, 3, seed=0)[2], truth)


def test_a_marginal_keeps_the_variance_of_dropped_components():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(np.exp(0.4 * rng.normal(size=(500, 1)) + 0.3 * rng.normal(size=(500, 3))))
    model = plausible_models(
        Drivers.of(table.rename(columns=str)), Severity(max_components=1, max_cores=1)
    )[0]
    assert model.power == 0
    assert model.marginal("2").stds == pytest.approx([np.log(table[2]).std(ddof=0)], rel=1e-3)


def test_a_severe_sub_population_is_found_and_survives_json():
    rng = np.random.default_rng(3)
    severe = np.arange(600) < 108
    table = pd.DataFrame({"c": rng.normal(np.where(severe, 2.4, 1.8), 0.1)})
    model = plausible_models(Drivers.of(table), Severity())[0]
    stress = SeverityModel.from_dict(json.loads(json.dumps(model.to_dict()))).marginal("c")
    assert stress.weights == pytest.approx([0.82, 0.18], abs=0.01)
    assert stress.core_magnitudes(0.0) == pytest.approx([1.8, 2.4], rel=0.02)


@pytest.mark.parametrize("tied", [True, False])
def test_em_reaches_scikit_learns_mixture(tied):
    rng = np.random.default_rng(4)
    scores = np.vstack([rng.normal(size=(300, 2)), rng.normal([3, 1], [1.3, 0.6], (100, 2))])
    found = fit_mixture(
        EM(scores),
        Drivers.of(pd.DataFrame(scores)),
        hard_memberships((scores[:, 0] > 1).astype(int)),
        tied,
    )
    peer = GaussianMixture(
        2,
        covariance_type="tied" if tied else "full",
        tol=1e-11,
        reg_covar=RIDGE,
        max_iter=1000,
        means_init=[[0, 0], [3, 1]],
        random_state=0,
    ).fit(scores)
    assert found.bic == pytest.approx(peer.bic(scores), abs=1e-3)
    np.testing.assert_allclose(found.means, peer.means_, atol=2e-3)
    np.testing.assert_allclose(found.memberships(scores), peer.predict_proba(scores), atol=2e-3)


def test_wards_tree_on_weighted_points_is_scipys_on_repeated_ones():
    rng = np.random.default_rng(5)
    points, sizes = rng.normal(size=(30, 2)), rng.integers(1, 9, 30)
    cuts, tree = weighted_ward(points, sizes.astype(float)), hierarchy.ward(points.repeat(sizes, 0))
    for count in (2, 3, 7):
        expected = hierarchy.fcluster(tree, count, "maxclust")
        assert adjusted_rand_score(cuts[count - 1].repeat(sizes), expected) == 1


@pytest.mark.slow
def test_one_driver_in_a_hundred_is_enough_for_a_core():
    rng = np.random.default_rng(6)
    table = pd.DataFrame({"c": rng.normal(np.where(np.arange(1500) < 15, 1.6, 1), 0.1)})
    stress = plausible_models(Drivers.of(table), Severity())[0].marginal("c")
    assert stress.weights == pytest.approx([0.99, 0.01], abs=0.003)


def test_the_thesis_recipe_is_linear_with_three_cores_in_five_components():
    table = pd.DataFrame(np.random.default_rng(7).lognormal(0, 0.5, (44, 8))).rename(columns=str)
    (model,) = plausible_models(Drivers.of(table), Severity(recipe="thesis"))
    assert (model.power, model.mixture.means.shape, model.mixture.tied) == (1, (3, 5), False)
    stress = model.marginal("3")
    assert stress.weights @ stress.core_magnitudes(0.0) == pytest.approx(table["3"].mean())


def test_both_bootstraps_give_a_normal_samples_standard_errors():
    table = pd.DataFrame({"c": np.random.default_rng(8).lognormal(0, 0.2, 900)})
    model = plausible_models(Drivers.of(table), Severity(power=0))[0]
    for stresses in (
        resampled_marginals(model, Drivers.of(table), 400, 0),
        redrawn_marginals(model, 900, 400, 0),
    ):
        errors = np.std([[stress.means[0], stress.stds[0]] for stress in stresses], axis=0)
        assert errors == pytest.approx([0.2 / 30, 0.2 / 30 / 2**0.5], rel=0.15)
