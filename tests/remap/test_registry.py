"""The registry, the signatures, their docstrings and the command's flags agree."""

import inspect
import re
import warnings
from importlib import import_module

import pytest

import remap
from flexbin import FlexbinError
from remap.cli import main
from remap.registry import CHECK_DEFAULTS, EVIDENCE_OPTIONS, METHODS, MODELS, OPTIONS, RANKING_METHODS

COMMON = {"priors", "bounds", "scale", "outside", "cosmology", "seed", "threads", "progress", "checkpoint", "resume"}


def options_of(methods):
    return {name for method in methods.values() for name in method.defaults}


TAKEN = {
    "run": options_of(METHODS),
    "compare": options_of(RANKING_METHODS) | {*CHECK_DEFAULTS, *EVIDENCE_OPTIONS, "check", "evidence"},
    "check": {*CHECK_DEFAULTS},
}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    assert not any(p.kind is p.VAR_KEYWORD or p.annotation is p.empty for p in parameters)
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in COMMON}


def test_every_option_is_described_and_used():
    assert {*OPTIONS} == TAKEN["run"] | TAKEN["check"]


@pytest.mark.parametrize("method", METHODS)
def test_a_method_takes_its_options_and_has_no_defaults_of_its_own(method):
    function = import_module(f"remap.methods.{method}").run
    assert keywords(function) == dict.fromkeys(METHODS[method].defaults, inspect.Parameter.empty)


@pytest.mark.parametrize("name", TAKEN)
def test_signature_docstring_and_flags_list_every_option(name, capsys):
    function = getattr(remap, name)
    assert {*keywords(function)} == TAKEN[name]
    assert [option for option in TAKEN[name] if not re.search(rf"\b{option}[:,]", function.__doc__)] == []
    with pytest.raises(SystemExit):
        main([name, "--help"])
    flags = {flag.replace("-", "_") for flag in re.findall(r"--([\w-]+)", capsys.readouterr().out)}
    of_tables = {"p_det"}  # this flag names a table, where the option is a function
    assert flags & {*OPTIONS} == {option for option in TAKEN[name] & {*OPTIONS} if OPTIONS[option].flag} | of_tables


def test_the_defaults_that_help_shows_are_the_registrys():
    assert keywords(remap.check) == CHECK_DEFAULTS
    assert {*keywords(remap.run).values()} == {None}
    for function, methods in (remap.run, METHODS), (remap.compare, RANKING_METHODS):
        described = dict(re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(function), re.MULTILINE))
        for method in methods.values():
            for name, default in method.defaults.items():
                if isinstance(default, int | str):
                    assert (f"{default:,}" if type(default) is int else str(default)) in described[name], name


@pytest.mark.parametrize("name", MODELS)
def test_every_built_in_model_is_found_under_its_name(name):
    assert remap.get_model(name).name == name


@pytest.mark.parametrize("function, model", [(remap.run, "gaussian"), (remap.compare, ["gaussian"])])
def test_a_misspelt_option_is_refused_and_a_warning_points_at_the_caller(gaussian_fit, function, model):
    with pytest.raises(FlexbinError, match="has no option steps. It has: .*max_steps"):
        function(gaussian_fit, model, steps=100)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(gaussian_fit, model, draws=10, max_steps=16, seed=1, threads=1, progress=False)
    assert {warning.filename for warning in caught if "not converged" in str(warning.message)} == {__file__}
