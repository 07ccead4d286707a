"""Networks of books whose paths are dear, on a small book that is made to count as one."""

import pickle

import numpy as np
import pytest

import margincast
from margincast.api.train import read_problem
from margincast.network import training
from margincast.network.labels import Shard, shard_labels
from margincast.network.scattered import Pilot, Scatter, ScatteredLabels, SetScatter
from margincast.network.smoothing import STEPS, Smoothing, contrasts
from margincast.runtime.batches import Batches
from tests import support

DOMAIN = {"sigma": [0.007, 0.013], "beta0": [-0.01, 0.01]}


@pytest.fixture(autouse=True)
def every_book_is_large(monkeypatch):
    monkeypatch.setattr("margincast.network.cost._LARGE", 0)


def run(**changes):
    trades = support.swaption(), support.swap(direction="receiver", notional=4e5)
    return support.run(*trades, steps=20, domain=DOMAIN, **changes)


@pytest.mark.slow
def test_the_network_matches_dim_and_resumes(tmp_path):
    model = margincast.train(run(), label_count=200)
    states = {"sigma": [0.008, 0.012, 0.01], "beta0": [0.008, -0.008, 0.0]}
    true = margincast.dim(run(), states=states, paths=1 << 14)
    found = margincast.predict(model, states)
    assert found.mva == pytest.approx(true.mva, rel=3e-3)
    assert found.dim == pytest.approx(true.dim, abs=0.01 * true.dim.max())
    assert not found.dim[:, -1].any()
    # The fresh states' own MVA is right to within the error that is stated for it.
    fresh = model.validation
    assert len(fresh) == 6 and fresh.dim.shape == fresh.dim_errors.shape == (16, len(model.times))
    assert model.provenance["label_count"] == 200
    checked = margincast.dim(run(), states=fresh.states[:4], paths=1 << 14)
    noise = np.hypot(fresh.mva_uncertainty[:4], checked.mva_error)
    assert np.all(np.abs(fresh.mva[:4] - checked.mva) < 4 * noise)
    assert fresh.dim[:4] == pytest.approx(checked.dim, abs=0.03 * checked.dim.max())

    def interrupt(fraction):
        if fraction > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        margincast.train(run(), tmp_path / "model", label_count=200, progress=interrupt)
    resumed = margincast.train(run(), tmp_path / "model", label_count=200, report=tmp_path / "page")
    assert np.array_equal(margincast.predict(resumed, states).dim, found.dim)


@pytest.mark.slow
def test_labels_in_three_currencies_are_unbiased_and_survive_pickling():
    document = support.three_currencies(grid={"steps": 20}, domain={"USD.sigma": [0.008, 0.016]})
    document["trades"], document["simm"]["sensitivities"] = document["trades"][3:4], "zero"
    problem = read_problem(document)[1]
    shard = Shard(
        problem.markets_at(np.array([[0.015]])), np.repeat([0, 5, 12, 18], 96), 1, (0,), 512, 32
    )
    labels = shard_labels(*pickle.loads(pickle.dumps((problem, shard)))).dim
    true = margincast.dim(document, states={"USD.sigma": 0.015}, paths=1 << 15)
    by_date, where = labels.reshape(4, 96), np.s_[0, [0, 5, 12, 18]]
    noise = np.hypot(by_date.std(axis=1) / np.sqrt(95), true.error[where])
    assert np.all(noise < 5e-3 * true.dim[where])
    assert np.all(np.abs(by_date.mean(axis=1) - true.dim[where]) < 4 * noise + 1e-6)


def test_every_date_has_its_share_of_the_labels():
    """Today too, though the paper's sum gives it no weight."""
    problem = read_problem(support.three_currencies(domain={"USD.sigma": [0.005, 0.015]}))[1]
    flat = np.ones((1, len(problem.times)))
    _, dates = Scatter(problem, Pilot(flat, flat)).layout(84, 0, 0)
    assert np.bincount(dates.ravel()) == pytest.approx([84 * 24 / 14] * 14, abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [0.0, 2.6])
def test_dates_with_noisy_labels_learn_from_their_neighbours(threshold):
    """The level jumps from date to date. Under the threshold, the pilot has no margin at all."""
    generator, times = np.random.default_rng(0), np.linspace(0, 10, 200)
    level = generator.uniform(1, 2, len(times)) * (times < 10)

    def truth(points):
        first, second, third = points.T[..., None]
        margin = 2 + np.sin(first * times / 4) + second * third * (times > 4)
        return np.maximum(margin - threshold, 0) * (level if not threshold else times < 10)

    def noisy(count):
        """Half of the noise is the shard's, whose second state moves the first input."""
        points = generator.random((count, 1, 3)).repeat(2, axis=1)
        points[:, 1, 0], dates = generator.random(count), generator.integers(199, size=(count, 8))
        exact = np.take_along_axis(
            truth(points.reshape(-1, 3)).reshape(count, 2, -1), dates[:, None], 2
        )
        noise = generator.normal(0, 0.02, exact.shape) + generator.normal(0, 0.02, (count, 1, 8))
        return ScatteredLabels(points, dates, exact * (1 + noise))

    centre = truth(np.full((1, 3), 0.5))[0] * generator.normal(1, 0.03, 7).repeat(32)[:200]
    scatter = SetScatter(times, np.full(200, 1 / 200), Pilot(centre, centre), 10.0, [1])
    recipe, probes = Smoothing(scatter, noisy(500), noisy(8), STEPS, 0), generator.random((99, 3))
    errors = training.fit(recipe, Batches()).network(probes) - truth(probes)
    assert not errors[:, -1].any()
    # Summed over the dates, as in MVA, the error is a small part of a label's 3%.
    assert (
        errors.sum(axis=1).std() < (0.02 if threshold else 0.005) * truth(probes).sum(axis=1).mean()
    )


def test_contrasts_have_independent_noises():
    """Each of two currencies adds a noise of its own, which is drawn anew when its curves move."""
    rows, kinds = contrasts([2, 3])
    draw_of = np.array([[0, 1, 2, 0, 0, 0], [0, 0, 0, 1, 2, 3]])
    covariance = sum(
        variance * (own[:, None] == own) for variance, own in zip((2, 7), draw_of, strict=True)
    )
    assert kinds.tolist() == [0, 1, 1, 2, 2, 2]
    assert rows @ covariance @ rows.T == pytest.approx(np.diag([2 / 3 + 7 / 4, 2, 2, 7, 7, 7]))
    assert rows.sum(axis=1) == pytest.approx([1, 0, 0, 0, 0, 0])
