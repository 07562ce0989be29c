"""Writes the generated pages from the option models, the signatures and the declarations."""

import json
from pathlib import Path
from typing import get_args

from defactor.options import Config, InstrumentGroup, ModelOptions, PanelOptions, TableOptions
from defactor.pipeline.cache.plan import shown
from defactor.pipeline.config.grids import NOT_VARIED
from defactor.stages.call import choices, parameters
from defactor.stages.catalogue import (
    ESTIMATORS,
    TESTS,
    VARIANCES,
    find_estimator,
    find_test,
    variances_of,
)
from defactor.stages.chain import plan_stages
from defactor.stages.test import default_tests

HEAD = """\
# Options

<!-- Written by `make docs` from src/defactor/options.py. Edit that, not this. -->

Options are the same in the config and as keywords of `defactor.fit`. An unknown key is refused with
the nearest match, and so is an option that the model's estimator and tests do not read. Where a
list is expected, one value will do.

For completion in an editor, copy [config.schema.json](config.schema.json) beside the config and
start the config with `# yaml-language-server: $schema=config.schema.json`.

[Formulas](formulas.md) has the grammar of `formula`, `sample`, `restrictions` and `derived`.
"""


WEIGHTS = {"none": "no", "unit": "yes", "observation": "yes, by cell too"}
AFTER_A_FIT = [name for name in TESTS if find_test(name).run]
PRETESTS = [name for name in TESTS if find_test(name).pretest]
MODULES = {"estimator": ESTIMATORS, "tests": AFTER_A_FIT, "pretests": PRETESTS, "vcov": VARIANCES}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def has_number(annotation):
    return annotation in (int, float) or any(map(has_number, get_args(annotation)))


def fields(model):
    rows = []
    for name, field in model.model_fields.items():
        words = MODULES.get(name) or choices(field.annotation)
        values = ["a number"] * has_number(field.annotation) + [f"`{word}`" for word in words]
        values += ["`true`, `false`"] * (bool in get_args(field.annotation))
        default = (
            "" if field.is_required() or field.default is None else f" Default: {field.default}."
        )
        rows.append([f"`{name}`", ", ".join(values), field.description + default])
    return table(["key", "values", "meaning"], rows)


def defaults(calls, overrides):
    """Each option with its default, and the words that it accepts if those are fewer than usual."""
    found = {name: f"`{name}: {shown(value)}` (fixed)" for name, value in overrides.items()}
    for call in calls:
        for parameter in parameters(call.function):
            listed = call.options.keys() & ModelOptions.model_fields.keys()
            if parameter.name not in listed - {*UNLISTED, "cluster", "vcov"}:
                continue
            value, words = call.options[parameter.name], choices(parameter.annotation)
            entry = (
                f"`{parameter.name}`" if value is None else f"`{parameter.name}: {shown(value)}`"
            )
            others = [word for word in words if word != value]
            if parameter.name == "bias" and others:
                entry += f" (or {', '.join(others)})"
            found[parameter.name] = entry
    return ", ".join(found.values())


UNLISTED = (
    "formula",
    "units",
    "exclude_units",
    "periods",
    "balance",
    "sample",
    "predetermined",
    "observed_factors",
    "level",
    "derived",
    "responses",
)


def options_page():
    base = {"formula": "y ~ x", "level": 0.95}
    estimators, tests = [], []
    for name in ESTIMATORS:
        stages = plan_stages({**base, "estimator": name, "tests": []})
        calls = [call for stage in stages for call in stage.calls]
        estimator = find_estimator(name)
        vcov, *others = variances_of(estimator)
        variances = f"`{vcov}`" + f" (or {', '.join(others)})" * bool(others)
        read = defaults(calls, estimator.defaults)
        estimators.append([f"`{name}`", read, variances, ", ".join(default_tests(estimator))])
    for name in TESTS:
        for option, known in (("tests", AFTER_A_FIT), ("pretests", PRETESTS)):
            if name in known:
                stage = plan_stages({**base, "estimator": "sieve", option: [name]})[-1]
                label = f"`{name}`" + " as a pre-test" * (option == "pretests")
                tests.append([label, defaults(stage.calls, {})])
    stage = plan_stages({**base, "estimator": "bai", "calibrate": True})[-1]
    tests.append(["`factor_stability`, which `calibrate: true` runs", defaults(stage.calls, {})])
    sections = [
        HEAD.strip(),
        f"## Top level\n\n{fields(Config)}",
        "A model's or panel's name is also its file name, so it may have no slash, and no dot "
        "or space at\neither end. The characters `{}<>` are percent-encoded there.",
        f"## Panels\n\nSee [input files](input.md) for what is guessed.\n\n{fields(PanelOptions)}",
        f"## Models\n\n{fields(ModelOptions)}",
        f"## Tables\n\n{fields(TableOptions)}",
        f"## Instrument groups\n\n{fields(InstrumentGroup)}",
        "## What each estimator reads\n\nEvery estimator reads "
        f"{', '.join(f'`{name}`' for name in UNLISTED)}.\nAn option shown without a value is "
        "automatic; the [methods](estimators.md) give the rules.\n\n"
        + table(["estimator", "options and defaults", "`vcov`", "default tests"], estimators),
        f"## What each test reads\n\n{table(['test', 'options and defaults'], tests)}",
    ]
    return "\n\n".join(sections) + "\n"


def traits_page():
    def yes(flag):
        return "yes" if flag else "no"

    traits = {name: find_estimator(name).traits for name in ESTIMATORS}
    estimators = [
        [
            f"`{name}`",
            t.slopes,
            t.removes,
            *map(yes, (t.instruments, t.unbalanced)),
            "refused" if t.static_only else yes(t.dynamics),
            *map(yes, (t.long_run, t.scale_free)),
            WEIGHTS[t.weights],
        ]
        for name, t in traits.items()
    ]
    tests = []
    for name in TESTS:
        test = find_test(name)
        suited = [f"`{estimator}`" for estimator, t in traits.items() if not test.objection(t)]
        users = "all" if len(suited) == len(traits) else ", ".join(suited)
        null = test.null or "none: it has no p-value"
        tests.append(
            [f"`{name}`", null, yes(test.pretest), users or "none", yes(not test.balanced)]
        )
    header = [
        "estimator",
        "slopes",
        "removes",
        "needs instruments",
        "gaps",
        "lagged outcome",
        "long run",
    ]
    sections = [
        "# What each estimator and test allows",
        "<!-- Written by `make docs` from what the estimators and tests declare. -->",
        '[Estimators](estimators.md) says which suits which question. "Removes" is what the '
        "estimator takes\nout of the error besides the additive effects.",
        table([*header, "free of the data's units", "`weights`, `cluster`"], estimators),
        table(["test", "null", "as a pre-test", "after", "gaps"], tests),
    ]
    return "\n\n".join(sections) + "\n"


def pages():
    schema = Config.model_json_schema()
    for definition in (schema, *schema["$defs"].values()):
        for entry in definition["properties"].values():
            # The models take one value for a list, and a number for a label.
            forms = entry.pop("anyOf", None) or [
                {k: entry.pop(k) for k in ("type", "items") if k in entry}
            ]
            for form in list(forms):
                for part in (form, form.get("items", {}), *(form.get("prefixItems", []))):
                    for leaf in part.get("anyOf", [part]):
                        if leaf.get("type") == "string" and "minLength" in leaf:
                            leaf["type"] = ["string", "number"]
                if {"type", "anyOf"} & form.get("items", {}).keys():
                    forms.append(form["items"])
            entry["anyOf"] = forms
    model = schema["$defs"]["ModelOptions"]["properties"]
    model["estimator"]["enum"], model["vcov"]["enum"] = ESTIMATORS, [*VARIANCES, None]
    formula_given = schema["$defs"]["ModelOptions"].pop("required")
    formula_varied = {"required": ["vary"], "properties": {"vary": {"required": ["formula"]}}}
    schema["$defs"]["ModelOptions"]["anyOf"] = [{"required": formula_given}, formula_varied]
    varied = [name for name in model if name not in NOT_VARIED]
    model["vary"]["anyOf"][0] |= {"propertyNames": {"enum": varied}, "additionalProperties": True}
    return {
        "options.md": options_page(),
        "traits.md": traits_page(),
        "config.schema.json": json.dumps(schema, indent=1) + "\n",
    }


if __name__ == "__main__":
    for name, content in pages().items():
        Path(__file__).with_name(name).write_text(content, encoding="utf-8")
