import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from hpcrel import RunError
from hpcrel.surrogates.knn import NearestNeighbours
from hpcrel.surrogates.plugin import Plugin

U = np.random.default_rng(1).standard_normal((200, 2))
G = 0.5 - U[:, 0]
SAFE_THEN_FAILING = np.array([[-1.0, 0.0], [2.0, 0.0]])


def test_a_regressor_predicts_g_and_is_itself_left_unfitted():
    regressor = LinearRegression()
    assert Plugin(regressor, 0).fit(U, G).predict(SAFE_THEN_FAILING) == pytest.approx([1.5, -1.5])
    assert not hasattr(regressor, "coef_")


@pytest.mark.parametrize("classifier", [Plugin(LogisticRegression(), 0), NearestNeighbours()])
def test_a_classifier_predicts_the_sign_of_g(classifier):
    assert np.sign(classifier.fit(U, G).predict(SAFE_THEN_FAILING)).tolist() == [1, -1]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_classifier_copes_with_one_class(sign):
    for classifier in (Plugin(LogisticRegression(), 0), NearestNeighbours()):
        assert (np.sign(classifier.fit(U, np.full(len(U), sign)).predict(U)) == sign).all()


def test_an_unseeded_estimator_is_seeded():
    first, again = (Plugin(ExtraTreesRegressor(3), 7).fit(U, G).predict(U + 0.1) for _ in "12")
    assert (first == again).all()


def test_faults_of_the_estimator_are_reported():
    class Broken:
        def fit(self, u, g):
            pass

        def predict(self, u):
            return np.full(len(u), np.nan)

    with pytest.raises(RunError, match="one finite number"):
        Plugin(Broken(), 0).fit(U, G).predict(U)
    with pytest.raises(RunError, match="fit failed"):
        Plugin(LogisticRegression(C=-1), 0).fit(U, G)


def test_the_nearest_neighbour_breaks_a_tied_vote():
    u = np.array([[-2.0], [-1.0], [1.0], [2.0]])
    knn = NearestNeighbours().fit(u, u[:, 0])
    assert np.sign(knn.predict(np.array([[-0.1], [0.1]]))).tolist() == [-1, 1]
