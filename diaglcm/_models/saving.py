"""The methods of the results that strip, save and load them."""

from collections.abc import Callable
from typing import Any, TypeVar

from .._estimators.catalogue import restore_fit, save_fit
from .._estimators.fit import Fit
from .._storage.files import load_file, save_file
from .._types import Saved
from ..exceptions import DataError

Self = TypeVar("Self", bound="Saving")


class Saving:
    _fit: Fit
    _kept: Saved
    _pvalues: Any
    model: Any
    summary: Callable[..., Any]
    conf_int: Callable[..., Any]

    def _without_data(self) -> Any:
        """New results, with the default tables that can no longer be computed."""
        kept = {"summary": self.summary()._content, "conf_int": self.conf_int().to_numpy()}
        if (self._fit.infinities != 0).any():
            kept["pvalues"] = self._pvalues
        problem = self._fit.problem.without_data()
        fit = restore_fit(problem, save_fit(self._fit, with_subjects=False))
        results_type: Callable[..., Any] = type(self)
        return results_type(self.model._from_problem(problem), fit, kept)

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
        save_file(self._without_data() if remove_data else self, fname)

    @classmethod
    def load(cls: type[Self], fname: Any, *, functions: dict[str, Any] | None = None) -> Self:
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
        results = load_file(fname)
        if not isinstance(results, cls):
            raise DataError(f"{fname!r} holds a {type(results).__name__}, not diaglcm results.")
        for design in results._fit.problem.study.designs.values():
            design.use_functions(functions or {})
        return results

    def __reduce__(self) -> tuple[Any, ...]:
        return self.model._reduced(self._fit, self._kept)
