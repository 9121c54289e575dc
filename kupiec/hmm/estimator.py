"""What scikit-learn asks of an estimator, without depending on it."""

import inspect
from functools import cache
from numbers import Integral
from typing import Any, Self

import numpy as np

from kupiec.errors import KupiecError, ModelError


class NotFittedError(ModelError, AttributeError):
    """An estimator was used before it had its parameters."""

    def __reduce__(self) -> tuple[Any, ...]:
        return not_fitted, self.args


def not_fitted(message: str) -> NotFittedError:
    """The error, which is scikit-learn's too if that is installed."""
    return _with_sklearn()(message)


@cache
def _with_sklearn() -> type[NotFittedError]:
    # An `except` clause may import scikit-learn only after the error has been raised.
    try:
        from sklearn import exceptions
    except ImportError:
        return NotFittedError
    bases = NotFittedError, exceptions.NotFittedError
    return type("NotFittedError", bases, {"__module__": __name__})


class SklearnEstimator:
    """Settings are the constructor's arguments, kept unchanged under their own names."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings by name. None is an estimator itself, so `deep` changes nothing."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change the settings that `params` names."""
        known = self._defaults()
        for name in params.keys() - known.keys():
            raise KupiecError(f"{name!r} is not a setting; the settings are {', '.join(known)}")
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        defaults = self._defaults()
        shown = [
            f"{name}={f'<array {value.shape}>' if isinstance(value, np.ndarray) else repr(value)}"
            for name, value in self.get_params().items()
            if type(value) is not type(defaults[name]) or value != defaults[name]
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        # A module cannot be copied. As a `random_state`, None means the same.
        return {name: None if value is np.random else value for name, value in vars(self).items()}

    def __sklearn_tags__(self) -> Any:
        # Only scikit-learn calls this, so it is installed.
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {
            name: argument.default
            for name, argument in sorted(inspect.signature(cls).parameters.items())
            if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        }


def random_state_of(seed: object) -> Any:
    """NumPy's global generator for None, a new `RandomState` for a number, else the one given."""
    if seed is None or seed is np.random:
        return np.random
    if isinstance(seed, np.random.RandomState | np.random.Generator):
        return seed
    if isinstance(seed, Integral) and 0 <= int(seed) < 2**32:
        return np.random.RandomState(int(seed))
    raise KupiecError(
        f"random_state must be None, a whole number below 2**32 or a generator, not {seed!r}"
    )
