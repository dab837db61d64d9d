"""This module turns formulas into well-scaled design matrices."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, update_wrapper
from typing import Any

import numpy as np
import pandas as pd

from spatiohawkes._types import Floats, Ints
from spatiohawkes.errors import InputError, unknown_name, warn
from spatiohawkes.formulas.across_rows import (
    evaluate,
    fixed_summaries,
    plain_terms,
    require_row_by_row,
)
from spatiohawkes.formulas.formula_size import (
    MAX_COLUMNS,
    limited_transforms,
    require_affordable,
    require_few_columns,
)
from spatiohawkes.formulas.lost_terms import lost_terms
from spatiohawkes.formulas.special_terms import SPECIAL, Special, split_formula
from spatiohawkes.inputs.checks import positive_count, positive_number
from spatiohawkes.messages import Message, naming

# Stands for an offset of log(0): its exponential is zero, and zero times it is a number.
NOTHING = -1000.0
_LARGEST_OFFSET = 100.0
BACKTICKS = "Write a name that has dots, spaces or signs in backticks, as in C(`Sea.state`)."
_TRAINING_ROWS = 20_000
_MAX_LEVELS = 1000
_NUMPY_NAMES = ["abs", "sqrt", "log1p", "sin", "cos", "tan", "tanh", "pi"]


def formula_variables(
    formula: str | None, available: Iterable[str], *, over_space: bool = False
) -> list[str]:
    """Return the covariates that a formula uses, all of which must be available.

    Only a formula `over_space` may have fields.
    """
    if formula is None:
        return []
    import formulaic

    if not isinstance(formula, str):
        raise InputError(f"formula must be text such as '~ elevation', but is {formula!r}.")
    with formula_errors(formula):
        require_affordable(formula)
        parsed = formulaic.Formula(formula)
        if hasattr(parsed, "lhs"):
            raise InputError(f"The formula {formula!r} must have nothing to the left of '~'.")
        if not isinstance(parsed, formulaic.formula.SimpleFormula):
            raise InputError(f"The formula {formula!r} must be one sum of terms, with no '|'.")
        split_formula(formula)
        available = list(available)
        names = sorted(_variables(parsed, available))
    if not over_space and special_terms(formula, "field"):
        raise InputError(f"field() belongs in the formula of a map, unlike {formula!r}.")
    for name in names:
        if name not in available:
            raise _unknown_covariate(name, formula, available)
    for finding in lost_terms(formula):
        warn(finding)
    return names


def _unknown_covariate(name: str, formula: str, available: list[str]) -> InputError:
    """Return the error for a name, which may be a piece of one that the formula took apart."""
    unquoted = re.sub("`[^`]*`", "", formula)
    for whole in sorted(map(str, available), key=len, reverse=True):
        if whole in unquoted and not whole.isidentifier() and name in re.split(r"\W+", whole):
            return InputError(
                f"The formula {formula!r} reads {whole!r} as an expression. Write such a name in "
                f"backticks: `{whole}`."
            )
    return unknown_name("covariate in the formula:", name, available)


def interacting(formula: str, name: str, available: list[str]) -> list[str]:
    """Return the other covariates that share a term with this one."""
    import formulaic

    parsed: Any = formulaic.Formula(formula)
    terms = [_variables([term], available) for term in parsed]
    return sorted({other for term in terms if name in term for other in term} - {name})


def _variables(parsed: Any, available: list[str]) -> set[str]:
    # formulaic's own list leaves out what stands inside a stateful transform.
    import ast

    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.code import sanitize_variable_names

    names = set()
    reserved = {*TRANSFORMS, *_context()} - set(available)
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            aliases: dict[str, str] = {}
            nodes = list(ast.walk(ast.parse(sanitize_variable_names(factor.expr, {}, aliases))))
            called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
            used = {n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in called}
            names |= {aliases.get(name, name) for name in used - reserved}
    return names


def _context() -> dict[str, Any]:
    """Return the names that a formula may use beyond formulaic's own transforms."""
    from formulaic.transforms import TRANSFORMS

    # A spline's bounds are learnt on a sample, which never quite reaches the domain's edge.
    spline = update_wrapper(partial(TRANSFORMS["bs"], extrapolation="extend"), TRANSFORMS["bs"])
    functions = {name: getattr(np, name) for name in _NUMPY_NAMES}
    functions |= {"harmonic": harmonic, "exp10": _exp10}
    return {**limited_transforms(TRANSFORMS | {"bs": spline}), **functions}


def _exp10(values: Any) -> Any:
    """Return 10 ** values. formulaic's function of this name returns values ** 10."""
    return np.power(10.0, values)


def harmonic(values: Any, period: float, order: int = 1) -> dict[str, Floats]:
    """Return the sine and cosine of a period, and of its fractions down to 1 / order."""
    period = positive_number(period, Message("A period"))
    order = positive_count(order, Message("An order"), MAX_COLUMNS // 2)
    angle = 2 * np.pi * (np.asarray(values, dtype=float) % period) / period
    waves = {"sin": np.sin, "cos": np.cos}
    return {
        f"{name}{k}": wave(k * angle) for k in range(1, order + 1) for name, wave in waves.items()
    }


def special_terms(formula: str | None, *kinds: str) -> list[Special]:
    if formula is None:
        return []
    with formula_errors(formula):
        return [term for term in split_formula(formula).special if term.kind in kinds]


def evaluated(term: Special, table: pd.DataFrame) -> Any:
    """Evaluate the expression inside a special term, at each row."""
    learnt: dict[str, Any] = {}
    with formula_errors(term.label):
        values = evaluate(term.expression, table, _context(), learnt)
        if learnt:
            raise InputError(f"{term.label} cannot hold a transform that learns from the data.")
        if term.kind == "re":
            return values
        return np.broadcast_to(np.asarray(values, dtype=float), len(table))


def finite_values(term: Special, table: pd.DataFrame) -> Floats:
    """Return the numbers inside a special term at each row, and refuse any that is not finite."""
    values = evaluated(term, table)
    if not (finite := np.isfinite(values)).all():
        example = table.iloc[np.argmin(finite)].to_dict()
        raise InputError(f"The formula's term {term.label!r} is not finite where {example}.")
    return values


def offset_of(formula: str | None, table: pd.DataFrame) -> Floats:
    """Return the sum of the offsets at each row, with `NOTHING` where one is log(0)."""
    total = np.zeros(len(table))
    for term in special_terms(formula, "offset"):
        values = evaluated(term, table)
        if (bad := ~(values < np.inf)).any():
            example = table.iloc[np.argmax(bad)].to_dict()
            raise InputError(f"The formula's term {term.label!r} is not finite where {example}.")
        total += values
    return np.where(np.isneginf(total), NOTHING, total)


def offset_level(formula: str | None, table: pd.DataFrame, weights: Floats) -> float:
    """Return the log of the weighted mean of exp(offset), which an intercept must make up for."""
    if not special_terms(formula, "offset"):
        return 0.0
    if (highest := (offset := offset_of(formula, table)).max()) > _LARGEST_OFFSET:
        raise InputError(
            f"The offset in {formula!r} reaches {highest:.4g}, but is added to the log "
            "intensity. For an intensity in proportion to pop, write offset(log(pop))."
        )
    if (mean := np.average(np.exp(offset), weights=weights)) == 0:
        raise InputError(f"The offset in {formula!r} makes the intensity zero everywhere.")
    return float(np.log(mean))


def has_intercept(formula: str) -> bool:
    import formulaic

    parsed: Any = formulaic.Formula(formula)
    return any(str(term) == "1" for term in parsed)


def used_by(formula: str | None, available: Iterable[Any], *, offsets: bool = True) -> list[str]:
    """Return those of the available names that a formula uses, in their order."""
    if formula is None:
        return []
    import formulaic

    with formula_errors(formula):
        parsed: Any = formulaic.Formula(formula)
        terms = [term for term in parsed if offsets or not str(term).startswith("offset(")]
        used = _variables(terms, names := [str(name) for name in available])
    return [name for name in names if name in used]


def is_label(name: str, formula: str) -> bool:
    """Say whether the formula declares this covariate categorical, as in C(name) or re(name)."""
    return re.search(rf"\b(C|re)\(\s*`?{re.escape(name)}`?\s*[,)]", formula) is not None


def sum_formula(names: Iterable[str]) -> str | None:
    """Return the formula that adds up these covariates, or None if there are none."""
    # A bare `1` would be read as the intercept.
    quoted = (f"I(`{name}`)" if name in ("0", "1") else f"`{name}`" for name in names)
    terms = [term[1:-1] if term[1:-1].isidentifier() else term for term in quoted]
    return "~ " + " + ".join(terms) if terms else None


@dataclass(frozen=True)
class Design:
    """A trained formula. Its columns are made orthonormal over the domain, whatever their units.

    The coefficients that users see are `transform` times the coefficients of those columns.
    """

    formula: str | None
    names: list[str]
    transform: Floats
    unit_level: Floats  # The columns' coefficients that come closest to the constant one.
    sample: pd.DataFrame | None = None  # What the transforms learn from, each row `repeats` times.
    repeats: Ints | None = None
    # Beyond these ends a covariate's effect is held level. Offsets are not.
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    # Added to the orthonormal columns, where another formula has the intercept that centres them.
    centring: Floats | None = None

    @classmethod
    def empty(cls) -> "Design":
        return cls(None, [], np.ones((0, 0)), np.ones(0))

    @classmethod
    def train_on(
        cls, formula: str | None, table: pd.DataFrame, weights: Floats, *, intercept: bool = True
    ) -> "Design":
        """Train a formula as `train` does, on a table that may have other columns too."""
        if not (used := used_by(formula, table)) and not special_terms(formula, "offset"):
            wanted = intercept and (formula is None or has_intercept(formula))
            return cls.train(None, table, weights) if wanted else cls.empty()
        return cls.train(formula, table[used], weights, intercept=intercept)

    @classmethod
    def train(
        cls, formula: str | None, table: pd.DataFrame, weights: Floats, *, intercept: bool = True
    ) -> "Design":
        """Learn levels, centres and knots from the rows of a quadrature and of the events.

        The events' rows have weight zero. Without an `intercept`, contrasts are as with one.
        """
        if formula is None:
            return cls(None, ["intercept"], np.ones((1, 1)), np.ones(1))
        chosen = _representative_rows(formula, table, weights)
        rows, repeats = np.unique(chosen, return_counts=True)
        design = cls(formula, [], np.empty(0), np.empty(0), _tidied(table.iloc[rows]), repeats)
        names = design._column_names()
        with formula_errors(formula):
            require_row_by_row(
                formula, design._fixed_summaries, design._training_rows(), _context()
            )
        if not names and not special_terms(formula, *SPECIAL):
            raise InputError(f"The formula {formula!r} has no terms.")
        names = names[not intercept and has_intercept(formula) :]
        columns = design._columns(table, names)
        shares = weights / weights.sum()
        transform = _orthonormalising(columns, shares, names)
        level = shares @ columns @ transform
        return design._changed(names=names, transform=transform, unit_level=level)

    @cached_property
    def spec(self) -> Any:
        import formulaic

        assert self.formula is not None
        assert self.sample is not None
        with formula_errors(self.formula):
            require_few_columns(self.formula, self.sample, _context())
            return formulaic.model_matrix(
                plain_terms(self.formula, self._fixed_summaries),
                self._training_rows(),
                context=_context(),
                na_action="ignore",
            ).model_spec

    @cached_property
    def _fixed_summaries(self) -> dict[str, str]:
        assert self.formula is not None
        return fixed_summaries(self.formula, self._training_rows(), _context())

    def _training_rows(self) -> pd.DataFrame:
        assert self.sample is not None
        assert self.repeats is not None
        return _tidied(self.sample.iloc[np.repeat(np.arange(len(self.repeats)), self.repeats)])

    def _column_names(self) -> list[str]:
        """Name the columns as the user wrote them, with summaries and not their values."""
        names = ["intercept" if name == "Intercept" else name for name in self.spec.column_names]
        for written, fixed in self._fixed_summaries.items():
            names = [name.replace(fixed, written) for name in names]
        return names

    def matrix(self, table: pd.DataFrame) -> Floats:
        if self.formula is None or not self.names:
            return np.ones((len(table), len(self.names)))
        # The points of a quadrature that share a pixel come together, and need one row.
        firsts = _run_starts(table)
        matrix = self._columns(self.within_limits(table.iloc[firsts]), self.names) @ self.transform
        matrix = matrix if self.centring is None else matrix + self.centring
        if len(firsts) == len(table):
            return matrix
        return matrix.repeat(np.diff(firsts, append=len(table)), axis=0)

    def centred(self, table: pd.DataFrame, weights: Floats) -> "Design":
        """Return the design with columns of mean zero, so that a far origin costs no digits."""
        columns = np.column_stack([np.ones(len(table)), self.plain_columns(table)])
        whole = _orthonormalising(columns, weights / weights.sum(), ["intercept", *self.names])
        level = np.zeros(len(self.names))
        return self._changed(transform=whole[1:, 1:], centring=whole[0, 1:], unit_level=level)

    @property
    def spans_a_constant(self) -> bool:
        """Whether the columns can stand in for an intercept, as all the levels of a factor can."""
        return bool(self.unit_level @ self.unit_level > 1 - 1e-9)

    def with_limits(self, limits: dict[str, tuple[float, float]]) -> "Design":
        return self._changed(limits=limits)

    def _changed(self, **changes: Any) -> "Design":
        design = replace(self, **changes)
        vars(design)["spec"] = self.spec  # Spares a second training.
        return design

    def within_limits(self, table: pd.DataFrame) -> pd.DataFrame:
        beyond = [n for n, ends in self.limits.items() if not table[n].between(*ends).all()]
        return table.assign(**{n: np.clip(table[n].to_numpy(), *self.limits[n]) for n in beyond})

    def offset(self, table: pd.DataFrame) -> Floats:
        return offset_of(self.formula, table)

    def level(self, table: pd.DataFrame, weights: Floats) -> float:
        return offset_level(self.formula, table, weights)

    def terms(self) -> Iterator[tuple[set[str], slice]]:
        """Yield each term's covariates, and the slice of its columns."""
        assert self.sample is not None
        skipped = len(self.spec.column_names) - len(self.names)
        for term, columns in list(self.spec.term_slices.items())[skipped:]:
            used = _variables([term], list(self.sample))
            yield used, slice(columns.start - skipped, columns.stop - skipped)

    def plain_columns(self, table: pd.DataFrame) -> Floats:
        """Return the design's columns in the user's units, before they are made orthonormal."""
        return self._columns(table, self.names)

    def _columns(self, table: pd.DataFrame, names: list[str]) -> Floats:
        if not names:
            return np.empty((len(table), 0))
        with formula_errors(self.formula or ""):
            found = self.spec.get_model_matrix(_tidied(table), context=_context())
        columns = np.asarray(found, dtype=float)[:, -len(names) :]
        for name, finite in zip(names, np.isfinite(columns).T, strict=True):
            if not finite.all():
                example = table.iloc[np.argmin(finite)].to_dict()
                raise InputError(f"The formula's term {name!r} is not finite where {example}.")
        return columns


def _run_starts(table: pd.DataFrame) -> Ints:
    """Return the rows that may differ from the one before. Only numbers are compared."""
    columns = [column.to_numpy() for _, column in table.items()]
    if len(table) < 2 or any(column.dtype.kind not in "biuf" for column in columns):
        return np.arange(len(table))
    differs = np.zeros(len(table), bool)
    differs[0] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(differs)


def _tidied(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table renumbered, and without the levels that no row has."""
    table = table.reset_index(drop=True)
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = column.cat.remove_unused_categories()
        elif pd.api.types.is_string_dtype(column.dtype):
            table[name] = column.astype(object)  # formulaic takes some string types for numbers.
    return table


def _representative_rows(formula: str, table: pd.DataFrame, weights: Floats) -> Ints:
    """Choose rows in proportion to their weight, plus those with the extremes and every level."""
    positions = (np.arange(_TRAINING_ROWS) + 0.5) / _TRAINING_ROWS * weights.sum()
    rows = [np.searchsorted(np.cumsum(weights), positions)]
    groups = {term.expression.strip("`") for term in special_terms(formula, "re")}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            rows.append([column.argmin(), column.argmax()])
        if name not in groups and column.iloc[:: 1 + len(column) // 5000].nunique() > _MAX_LEVELS:
            continue
        firsts = np.flatnonzero(~column.duplicated())
        if len(firsts) <= _MAX_LEVELS or name in groups:
            rows.append(firsts)
    return np.concatenate(rows)


def _orthonormalising(columns: Floats, shares: Floats, names: list[str]) -> Floats:
    triangle = np.asarray(np.linalg.qr(np.sqrt(shares)[:, None] * columns, mode="r"))
    sizes = np.linalg.norm(triangle, axis=0)
    for k, name in enumerate(names):
        if k >= len(triangle) or abs(triangle[k, k]) <= 1e-11 * sizes[k]:
            raise InputError(
                f"The term {name!r} is constant, or a combination of the terms before it, "
                "wherever events could be observed. Take it out of the formula."
            )
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


@contextmanager
def formula_errors(formula: str) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except InputError:
        raise
    except Exception as error:  # A term is Python, so it can fail in any way.
        raise InputError(
            naming("Cannot evaluate the formula {!r}: {}", formula, _cause(error))
        ) from None


def _cause(error: Exception) -> str:
    """Put formulaic's complaint in the user's terms."""
    text = str(error).split("\n")[0]
    if unseen := re.search(r"categories outside.*?\{(.*)\}", text):
        levels = re.sub(r"np\.\w+\((.*?)\)", r"\1", unseen[1])
        return f"the fit saw no level {levels}, so it has no coefficient for it."
    if "`.` operator" in text:
        return naming("'.' is not supported. Leave {formula=} out to use every covariate.")
    if "xor" in text:
        return "write a power as I(x**2), not I(x^2)."
    if isinstance(error, SyntaxError) or re.search("Missing operator|has no attribute", text):
        return f"{text.rstrip('.')}. {BACKTICKS}"
    return text
