import numpy as np
import pytest

from gridscan.evaluation.root_finding import close_in

EDGES = np.random.default_rng(0).uniform(0.01, 0.99, 200)


def search(margin_of):
    trials = np.zeros(len(EDGES), int)

    def probe(searches, x):
        trials[searches] += 1
        return x < EDGES[searches], margin_of(EDGES[searches] - x)

    ends = {"with_key": np.zeros(len(EDGES)), "without_key": np.ones(len(EDGES))}
    guesses = [EDGES * 0.9, EDGES * 0.95]
    return *close_in(probe, **ends, guesses=guesses, resolution=lambda _: 1e-10), trials


def test_a_smooth_margin_settles_a_bracket_in_a_few_trials():
    near, far, trials = search(lambda gap: np.expm1(3 * gap))
    assert np.all((near < EDGES) & (far >= EDGES) & (far - near <= 1e-10)) and trials.max() <= 8


@pytest.mark.parametrize(
    "margin_of", [np.sign, np.negative, np.cos, lambda gap: gap + 0.2, lambda gap: gap * np.nan]
)
def test_a_misleading_margin_never_moves_an_end_across_the_edge(margin_of):
    near, far, _ = search(margin_of)
    assert np.all((near < EDGES) & (far >= EDGES))
