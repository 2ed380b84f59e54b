"""Which of a table's columns holds the values, the events' names and the weights."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pandas.api.types import is_list_like

from flexbin.core.labelled import fold, name_key
from flexbin.core.validation import choice
from flexbin.data.parameters import parameter_names
from flexbin.errors import FlexbinError
from flexbin.readers.tables.table import Table, listing

COLUMN_OPTION = "--column (column= in Python)"
EVENT_OPTION = "--event-column (event_column= in Python)"
WEIGHT_OPTION = "--weight-column (weight_column= in Python)"
IGNORE_OPTION = "--ignore-column (ignore_columns= in Catalogue.read)"
WEIGHT_NAMES = ("weight", "weights")
_EVENT_NAMES = ("event", "event_name", "event_id")

_INDEX = re.compile(r"unnamed: \d+|row[ ._]?(names?|id|number)?|id|#|\.\.\.1")
_INDEX_OR_QUANTITY = re.compile(r"index|idx|no\.?|nr\.?")  # a spectral index, nitric oxide
# False-alarm rates, and not the far ultraviolet or infrared.
FALSE_ALARMS = re.compile(r"(?:.*_)?(i?far)(?!_(?:uv|ir|ultraviolet|infrared)(?:_|$))(?:_.*)?")
_OTHER_WEIGHT = re.compile(r"(log|ln|log10)[ _]?(w|weights?|prior)|w|wt|wgt|.*[ _](weights?|prior)")
# What samplers and searches write beside the parameters. No density is in these.
_STATISTIC = re.compile(
    r"(log|ln)[ _]?(l|like(lihood)?|prior|post(erior)?|prob)|likelihood|p_?astro(_.*)?"
    rf"|chain|walker|draw|iteration|total[ _]generated|analysis[ _]time[ _]yr|{FALSE_ALARMS.pattern}"
)
_ERROR = r"(err(or)?s?|unc(ert(ainty)?)?|sigma|sd|se|std(ev|err)?)"
_LIKELIHOOD_OR_LUMINOSITY = re.compile(r"log[ _]?l")


@dataclass(frozen=True)
class ColumnOptions:
    """The caller's options about columns. With `every` and no `column`, all parameters are taken."""

    column: str | tuple[str, ...] | None = None
    event_column: str | None = None
    weight_column: str | None = None
    ignored: tuple[str, ...] = ()
    missing: str = "error"
    every: bool = False

    @classmethod
    def of(
        cls,
        column: str | Sequence[str] | None,
        event_column: str | None,
        weight_column: str | None,
        ignored: str | Sequence[str] | None,
        missing: str,
    ) -> "ColumnOptions":
        """Checked before any file is read."""
        choice("choice for missing values", missing, ("error", "drop"))
        column = column if column is None or isinstance(column, str) else parameter_names(column)
        ignored = () if ignored is None else tuple(ignored) if is_list_like(ignored) else (str(ignored),)
        options = cls(column, event_column, weight_column, ignored, missing)
        used = (*options.names, event_column or "event", weight_column or "weight", "prior")
        if clash := [name for name in ignored if name_key(name) in map(name_key, used)]:
            raise FlexbinError(
                f"{listing(clash)} cannot be ignored: {IGNORE_OPTION} is for columns that are neither fitted, nor "
                f"events' names, nor weights. To do without those, set {EVENT_OPTION} or {WEIGHT_OPTION} to ''."
            )
        return options

    @property
    def names(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column or ()

    def ignored_in(self, table: Table) -> set[str | None]:
        return {table.find(name) for name in self.ignored}


@dataclass(frozen=True)
class Roles:
    """The columns in use, and the `others` with numbers. With `is_prior`, the weights are 1 / the `weight` column."""

    values: tuple[str, ...]
    event: str | None
    weight: str | None
    is_prior: bool
    others: tuple[str, ...]


def assign_roles(table: Table, choices: ColumnOptions, *, one_event: bool = False) -> Roles:
    """Settle the options against the table. None means look for the usual name, and '' means no column."""
    weight_column = choices.weight_column
    values = tuple(map(table.require, choices.names))
    event = _optional(table, choices.event_column, _EVENT_NAMES, values)
    weight = _optional(table, weight_column, WEIGHT_NAMES, values)
    prior = _optional(table, None, ("prior",), values)
    if weight is not None and weight == prior:
        raise FlexbinError(
            f"{table.origin}: a prior is not a weight but its inverse. Leave out {WEIGHT_OPTION} to weight "
            "by 1 / prior, or rename the column if it does hold weights."
        )
    is_prior = weight is None and prior is not None and weight_column is None
    others = parameters(table, {event, weight, prior, *choices.ignored_in(table)})
    if not values and not others and weight and not weight_column and event is None:
        values, weight = (weight,), None  # the only numbers in the table: things that were weighed
    if not values and len(others) > 1 and (choices.every or is_prior):
        found = others
        if one_event or event is not None:
            found = [name for name in _without_statistics(others) if not _OTHER_WEIGHT.fullmatch(fold(name))]
        values = parameter_names(found) if found else ()
    if not values:
        if weight_column == "" and len(others) > 1:
            others = [name for name in others if fold(name) not in WEIGHT_NAMES]
        values = (only(table, others, f"Choose the one to fit with {COLUMN_OPTION}"),)
    if {*values} & {event, weight} or (event is not None and event == weight):
        raise FlexbinError(
            f"{table.origin}: the values, the events' names and the weights each need a column of their "
            f"own. Its columns are: {listing(table.columns)}."
        )
    rest = tuple(name for name in others if name not in values)
    if event is None and not one_event:
        _note_error_bars(table, values, rest)
    if is_prior or (choices.every and not choices.names):
        _note_luminosities(table, rest)
    return Roles(values, event, prior if is_prior else weight, is_prior, rest)


def _note_error_bars(table: Table, fitted: Sequence[str], others: Sequence[str]) -> None:
    own = "|".join(re.escape(name_key(name)) for name in fitted)
    pattern = rf"({own})_?{_ERROR}([12]|_.*)?|({_ERROR}|e)_({own})|err(or)?s?|uncertainty"
    if bars := [name for name in others if re.fullmatch(pattern, name_key(name))]:
        table.warnings.append(
            f"{table.origin}: the values are taken to be exact, and {listing(bars)} is not used. Errors then pass for "
            "the population's own spread. To allow for them, give samples of each event, as the manual's page on "
            f"inputs shows; if they are negligible, name the column with {IGNORE_OPTION}."
        )


def check_sample_weights(table: Table, roles: Roles, choices: ColumnOptions) -> None:
    """Refuse samples whose weights would otherwise be wrong without a sign."""
    if choices.weight_column is not None:
        return
    if roles.is_prior:
        refuse_partial_prior(table, roles.values, roles.others)
    elif roles.weight is not None and isinstance(choices.column, tuple):
        note_partial_weights(table, roles.values, roles.others)
    unused = [name for name in roles.others if _OTHER_WEIGHT.fullmatch(fold(name))]
    if roles.weight is None and unused:
        raise FlexbinError(
            f"{table.origin}: {listing(unused)} may bear on the samples' weights. Name a column of weights "
            f"(not logarithms) with {WEIGHT_OPTION}, or set that to '' for equal weights. For "
            "gravitational-wave releases, use `flexbin prepare`."
        )


def refuse_partial_prior(table: Table, fitted: Sequence[str], others: Sequence[str]) -> None:
    """A `prior` column is the joint density of all of the table's parameters."""
    left = _without_statistics(others)
    if weights := [name for name in left if _OTHER_WEIGHT.fullmatch(fold(name))]:
        raise FlexbinError(
            f"{table.origin}: {listing(weights)} may bear on the weights, beside 'prior'. Fold it into 'prior', "
            f"or if it has no bearing, name it with {IGNORE_OPTION}."
        )
    if left:
        raise FlexbinError(
            f"{table.origin}: 'prior' is taken to be a joint density that also covers {listing(left)}, and then "
            f"1 / prior is not the weight for {listing(fitted)} alone. Fit them all, with an --axis for each, and "
            "take a marginal; or reduce the table with `flexbin prepare`; or add a 'weight' column. A column "
            f"that the prior is not a density in can be named with {IGNORE_OPTION}."
        )


def note_partial_weights(table: Table, fitted: Sequence[str], others: Sequence[str]) -> None:
    if left := _without_statistics(others):
        table.warnings.append(
            f"{table.origin}: its weights were taken to be for {listing(fitted)} alone. If they divide by a "
            f"density that also covers {listing(left)}, the result is wrong: fit those too. If not, name them "
            f"with {IGNORE_OPTION}."
        )


def _note_luminosities(table: Table, left_out: Sequence[str]) -> None:
    if doubtful := [name for name in left_out if _LIKELIHOOD_OR_LUMINOSITY.fullmatch(fold(name))]:
        table.warnings.append(
            f"{table.origin}: {listing(doubtful)} was taken for a log-likelihood, and left out. If it is a parameter, "
            f"name it among those to fit; if not, name it with {IGNORE_OPTION}."
        )


def _without_statistics(names: Sequence[str]) -> list[str]:
    return [name for name in names if not _STATISTIC.fullmatch(fold(name))]


def parameters(table: Table, taken: Collection[str | None]) -> list[str]:
    """The columns of numbers that are neither `taken` nor a row index."""
    has_header = len(table.unnamed) < len(table.columns)
    index = table.columns[0] if has_header and table.columns[0] in table.unnamed else None
    names = [name for name in table.numeric_columns() if name not in taken and name != index]
    return [name for name in names if not _is_index(table, name)]


def _is_index(table: Table, name: str) -> bool:
    return bool(_INDEX.fullmatch(fold(name)) or (_INDEX_OR_QUANTITY.fullmatch(fold(name)) and table.could_count(name)))


def only(table: Table, candidates: list[str], remedy: str) -> str:
    if len(candidates) == 1:
        return candidates[0]
    if len(table.columns) == 1 and not _is_index(table, table.columns[0]):
        return table.columns[0]  # its first bad value makes the clearest message
    problem = "several columns" if candidates else "no clear column"
    raise FlexbinError(f"{table.origin} has {problem} of values. {remedy}: {listing(table.columns)}.")


def _optional(table: Table, given: str | None, usual: tuple[str, ...], values: tuple[str, ...]) -> str | None:
    if given is not None:
        return table.require(given) if given != "" else None
    return next((found for name in usual if (found := table.find(name)) not in (None, *values)), None)
