"""The tests that every model inherits. A subclass makes a small model and lists its derivations."""

import copy
import math
import pickle
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import kupiec


class ModelSuite:
    """For anything that scores. Override the last three methods where the interface differs."""

    # Sentences that have no derivation, and long ones that give threads something to share.
    impossible = ()
    long = ()

    def make(self):
        raise NotImplementedError

    def derivations(self):
        """(sentence, probability) for every derivation of some short sentences, by enumeration."""
        raise NotImplementedError

    def log_prob(self, model, sentence):
        return model.log_prob(sentence)

    def log_probs(self, model, corpus, threads=None):
        return model.log_probs(corpus, threads)

    def reloaded(self, model, path):
        model.save(path)
        loaded = kupiec.load(path)
        assert type(loaded) is type(model)
        return loaded

    @pytest.fixture
    def model(self):
        return self.make()

    @pytest.fixture
    def enumerated(self):
        """Each sentence's derivations, as probabilities from high to low."""
        found = defaultdict(list)
        for sentence, prob in sorted(self.derivations(), key=lambda pair: -pair[1]):
            found[sentence].append(prob)
        assert len(found) > 5 and max(map(len, found.values())) > 1
        return dict(found) | {sentence: [] for sentence in self.impossible}

    @pytest.fixture
    def corpus(self, enumerated):
        return [*enumerated, *self.long]

    def bits(self, model, corpus, threads=None):
        return np.asarray(self.log_probs(model, corpus, threads)).tobytes()

    def test_scores_are_sums_over_the_derivations(self, model, enumerated):
        expected = [math.log(sum(probs)) if probs else -math.inf for probs in enumerated.values()]
        assert self.log_probs(model, list(enumerated)) == approx(expected, abs=1e-10)

    def test_a_sentence_scores_alone_as_in_a_batch(self, model, corpus):
        alone = [self.log_prob(model, sentence) for sentence in corpus]
        assert all(type(score) is float for score in alone)
        assert self.log_probs(model, corpus) == approx(alone, rel=1e-12, abs=1e-12)
        assert self.log_probs(model, corpus[::-1])[::-1] == approx(alone, rel=1e-12, abs=1e-12)

    def test_it_loads_back_bit_for_bit(self, model, corpus, tmp_path):
        loaded = self.reloaded(model, tmp_path / "model")
        assert self.bits(loaded, corpus) == self.bits(model, corpus)

    def test_it_pickles_and_copies_before_and_after_use(self, model, corpus):
        before = pickle.dumps(model)
        expected = self.bits(model, corpus)
        for other in (
            pickle.loads(before),
            pickle.loads(pickle.dumps(model)),
            copy.deepcopy(model),
        ):
            assert type(other) is type(model) and repr(other) == repr(model)
            assert self.bits(other, corpus) == expected

    def test_any_number_of_threads_gives_the_same_bits(self, model, corpus):
        assert len({self.bits(model, corpus * 20, threads) for threads in (1, 2, 5)}) == 1

    def test_threads_can_share_a_model_from_its_first_use(self, model, corpus):
        with ThreadPoolExecutor(4) as pool:
            found = set(pool.map(lambda _: self.bits(model, corpus), range(8)))
        assert found == {self.bits(self.make(), corpus)}


class ParserSuite(ModelSuite):
    """Also what every subclass of `Model` can do."""

    def test_the_k_best_are_the_derivations_in_order(self, model, enumerated):
        for (sentence, probs), parses in zip(
            enumerated.items(), model.parse_all(list(enumerated), k=1000), strict=True
        ):
            assert [math.exp(parse.log_prob) for parse in parses] == approx(probs, rel=1e-9)
            assert all(tuple(parse.tree.leaves()) == sentence for parse in parses)

    def test_a_sentence_parses_alone_as_in_a_batch_on_any_threads(self, model, corpus):
        alone = [model.parse(sentence) for sentence in corpus]
        for threads in (1, 3):
            found = model.parse_all(corpus, threads=threads)
            assert [next(iter(parses), None) for parses in found] == alone

    def test_counts_are_the_gradient_of_the_scores(self, model, enumerated):
        corpus = [sentence for sentence, probs in enumerated.items() if probs]
        direction = np.random.default_rng(0).uniform(-1, 1, len(model.probs))

        def score(step):
            return model.with_probs(model.probs * np.exp(step * direction)).log_probs(corpus).sum()

        slope = (score(1e-5) - score(-1e-5)) / 2e-5
        assert model.expected_counts(corpus) @ direction == approx(slope, rel=1e-6)

    def test_a_soft_token_is_a_weighted_sum_of_sentences(self, model, enumerated):
        sentence = max((one for one, probs in enumerated.items() if probs), key=len)
        weights = {word: 0.5 + index for index, word in enumerate(model.terminals)}
        readings = [[word, *sentence[1:]] for word in weights]
        shares = np.exp(model.log_probs(readings)) * list(weights.values())
        soft = [weights, *sentence[1:]]
        assert model.log_prob(soft) == approx(math.log(shares.sum()))
        counts = shares @ [model.expected_counts([reading]) for reading in readings]
        assert model.expected_counts([soft]) == approx(counts / shares.sum())

    def test_counts_add_up_over_sentences_on_any_threads(self, model, corpus):
        counts = model.expected_counts(corpus * 20, threads=1)
        assert model.expected_counts(corpus * 20, threads=3).tobytes() == counts.tobytes()
        assert counts == approx(20 * sum(model.expected_counts([one]) for one in corpus))

    def test_training_gives_a_better_model_of_its_kind(self, model, enumerated, tmp_path):
        corpus, before = [one for one, probs in enumerated.items() if probs], model.probs.copy()
        result = kupiec.train(model, corpus, max_iter=3, tol=0)
        assert type(result.model) is type(model) and (model.probs == before).all()
        assert result.history[0] == approx(model.log_probs(corpus).sum())
        assert result.history[0] < result.history[-1] <= result.model.log_probs(corpus).sum() + 1e-9
        assert (self.reloaded(result.model, tmp_path / "model").probs == result.model.probs).all()
