"""The methods of the results that copy, strip, save and load them."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from statsmodels.iolib.smpickle import load_pickle, save_pickle

from .._inference.analysis import Analysis
from ..exceptions import DataError
from . import state


class Saving:
    _analysis: Analysis
    _kept: dict[str, Any]
    model: Any
    summary: Callable[..., Any]
    conf_int: Callable[..., Any]

    @property
    def _rebuilt(self) -> Callable[..., Any]:
        return type(self)

    def _without_data(self) -> Any:
        kept = {"summary": self.summary()._content, "conf_int": self.conf_int().to_numpy()}
        model = self.model._from_problem(self._analysis.problem.without_data())
        return self._rebuilt(
            model, replace(self._analysis.fit, groups=None, replicate_groups=None), kept
        )

    def remove_data(self) -> None:
        """Drop the subjects' data from these results, so that they can be shared.

        The default ``summary()`` and ``conf_int()``, the Wald tests and ``predict()`` on new data
        keep working. The model that was fitted, and its other results, are not changed.

        Examples
        --------
        >>> shared = res.model.fit()
        >>> shared.remove_data()
        >>> shared.predict({"age": [4]}).equals(res.predict({"age": [4]}))
        True
        """
        bare = self._without_data()
        vars(self).clear()
        vars(self).update(vars(bare))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a path or an open file, for `diaglcm.load`.

        With ``remove_data``, the file holds no subjects' data; these results keep theirs.

        Examples
        --------
        >>> file = io.BytesIO()
        >>> res.save(file, remove_data=True)
        >>> diaglcm.load(io.BytesIO(file.getvalue())).params.equals(res.params)
        True
        """
        save_pickle(self._without_data() if remove_data else self, fname)

    @classmethod
    def load(cls, fname: Any, *, functions: dict[str, Any] | None = None) -> Any:
        """Open saved results. The file is a pickle, so open only files that you trust.

        Parameters
        ----------
        fname : path or file
        functions : dict, optional
            By name, any of the formula's functions that cannot be imported. Only prediction on
            new data needs them.

        Examples
        --------
        >>> diaglcm.load(io.BytesIO(pickle.dumps(res))).llf == res.llf
        True
        """
        results = load_pickle(fname)
        if not isinstance(results, Saving):
            raise DataError(f"{fname!r} holds a {type(results).__name__}, not diaglcm results.")
        for design in results._analysis.problem.spec.designs.values():
            design.objects |= functions or {}
        return results

    def __copy__(self) -> Any:
        return self._rebuilt(self.model, self._analysis.fit, self._kept)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self._rebuilt(self.model, copy.deepcopy(self._analysis.fit), self._kept)

    def __reduce__(self) -> tuple[Any, ...]:
        restore, (saved,) = self.model.__reduce__()
        return restore, (saved | {"fit": state.fit_state(self._analysis.fit), "kept": self._kept},)
