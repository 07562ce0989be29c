import pytest
import yaml
from studies import Folder

from defactor import DefactorError
from defactor.pipeline.config.reader import read_config
from defactor.pipeline.study import Study

TEXT = """\
panels:
  p: {path: é.csv, unit: id, time: year}
models:
  m:
    formula: y ~ x
    factors: 2
    units: [NO, 01001, 1e3]
"""


def read(tmp_path, content, reader=read_config):
    path = tmp_path / "config.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return reader(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, line_end):
    config = read(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert [entry.path for entry in config.panels["p"].path] == ["é.csv"]
    assert config.models["m"].factors == 2
    assert config.models["m"].units == ["NO", "01001", "1e3"]


@pytest.mark.parametrize(
    "text",
    [
        f"```yaml\n{TEXT}```\n",
        TEXT.replace(" ", "\xa0"),
        TEXT.replace("factors: 2", "factors:\xa02"),
        TEXT.replace("x\n", "x\xa0\n"),
    ],
    ids=["fence", "no-break spaces", "one after a key", "one at the end"],
)
def test_wherever_it_was_copied_from(tmp_path, text):
    assert read(tmp_path, text) == read(tmp_path, TEXT)


def test_a_no_break_space_within_a_name_stays(tmp_path):
    assert read(tmp_path, TEXT.replace("NO", "N\xa0O")).models["m"].units[0] == "N\xa0O"


def test_merge_keys_share_options(tmp_path):
    config = read(
        tmp_path, TEXT.replace("  m:", "  m: &base") + "  2020: {<<: *base, factors: er}\n"
    )
    assert (config.models["2020"].formula, config.models["2020"].factors) == ("y ~ x", "er")


def test_models_follow_order_then_name(tmp_path):
    more = "".join(f"  {name}: {{formula: y ~ x}}\n" for name in ("m10", "m2", "z"))
    assert read(tmp_path, TEXT + more + "order: [z]", Study).models == ["z", "m", "m2", "m10"]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("    factors", "\tfactors"), "line 6 has a tab"),
        (TEXT + "    factors: 3\n", "line 8 repeats the key 'factors' of line 6"),
        (
            TEXT.replace("factors", "facters"),
            "models.m.facters: unknown key. Did you mean 'factors'",
        ),
        (TEXT.replace("unit:", "units:"), "panels.p.units: unknown key. Did you mean 'unit'"),
        (TEXT.replace("models", "model"), "Did you mean 'models'"),
        (
            TEXT + "    instruments: [{lag: 1}]",
            "instruments.1.lag: unknown key. Did you mean 'lags'",
        ),
        (TEXT + "    panel: q", "models.m: there is no panel 'q'"),
        (TEXT.replace("y ~ x", "`y y` ~ x"), "line 5 .* backtick"),
        (TEXT.replace("formula: y ~ x", "seed: 1"), "models.m.formula: a value is missing"),
        (TEXT.replace(" y ~ x", ""), "models.m.formula: a value is missing"),
        ("", "needs the keys"),
        ("[" * 100_000, "nested more than"),
        ("a: &a [*a]", "expand without bound"),
        (BOMB, "expand without bound"),
        ("#" * 2**21, "at most 1,048,576 bytes"),
    ],
    ids=range(15),
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(DefactorError, match=message) as refusal:
        read(tmp_path, text, Study)
    assert len(str(refusal.value).splitlines()) <= 5


@pytest.mark.parametrize(
    ("entry", "advice"),
    [
        (
            "formula: y ~ lag(y, 2) + x",
            'of `formula` at a comma. Put it in quotes, as in "y ~ lag(y, 2) + x".',
        ),
        (
            "formula: y ~ lag(x,2) + lag(z,2) + lag(w,2), factors: 1",
            '"y ~ lag(x,2) + lag(z,2) + lag(w,2)".',
        ),
        ("formula: &f y ~ lag(y, 2)", 'as in "y ~ lag(y, 2)".'),
        (
            "formula: y ~ x, restrictions: [x = 1, lag(x, 2) = 0]",
            'an item at a comma. Put it in quotes, as in "lag(x, 2) = 0".',
        ),
        (
            "formula: y ~ x, exclude_units: Korea, Rep.",
            '"Korea, Rep.", or write [Korea, Rep.] for a list.',
        ),
        ("formula: y ~ x, restrictions: b[x] = 1", "put quotes round a value that"),
    ],
)
def test_a_value_that_yaml_cut_at_a_comma_is_told_to_use_quotes(tmp_path, entry, advice):
    with pytest.raises(DefactorError, match="line 8") as refusal:
        read(tmp_path, f"{TEXT}  n: {{{entry}}}\n", Study)
    assert advice in str(refusal.value)
    assert len(str(refusal.value).splitlines()) == 1


def test_a_blank_value_and_a_lone_parenthesis_are_no_cut(tmp_path):
    config = read(tmp_path, TEXT + "  n: {formula: y ~ x, factors: , units: [a (b, c]}")
    assert (config.models["n"].factors, config.models["n"].units) == (None, ["a (b", "c"])


FAULTY = """\
sead: 1
results: p.csv
order: [zz]
panels:
  p: {path: p.csv, unit: id, tme: year}
  q: {path: absent.csv, unit: id, time: year}
  r: {unit: id, time: year}
models:
  a: {panel: p, formula: y ~ eval(x1), factors: -1, level: 2}
  b: {panel: s, formula: y ~ x1, estimator: fee}
  c: {panel: p, formula: y ~ lag(y, 2), estimator: fe, quantiles: 0.5, py: 1}
  d: {panel: p, formula: y ~ x1, estimater: quantile, quantiles: 0.5}
  e/: {panel: r, formula: y x1}
  f: 3
"""
FAULTS = [
    "sead: unknown key",
    "results: 'p.csv' is a file",
    "`order` names no model: 'zz'",
    "panels.p.tme: unknown key",
    "panels.q: The data file",
    "panels.r.path: a value is missing",
    "models.a: Cannot read `eval(x1)`",
    "models.a.factors: ",
    "models.a.level: ",
    "models.b: there is no panel 's'",
    "models.b: There is no estimator 'fee'",
    "line 11: YAML cut",
    "models.c: The option `quantiles` has no effect",
    "models.c: The option `py` has no effect",
    "models.d.estimater: unknown key",
    "The model name 'e/'",
    "models.e/: Write the formula",
    "models.f: needs `key: value`",
]


@pytest.mark.parametrize("command", ["run", "status"])
def test_every_fault_is_reported_at_once_and_none_that_only_follows(tmp_path, command):
    study = Folder(tmp_path).create()
    (tmp_path / "config.yaml").write_text(FAULTY)
    outcome = study.command(command)
    assert outcome.status == 1
    assert [fault for fault in FAULTS if f"config.yaml: {fault}" not in outcome.output] == []
    assert len(outcome.output.splitlines()) == len(FAULTS), outcome.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["config.yaml", "p.csv"]


@pytest.mark.parametrize(
    ("entry", "refusals"),
    [
        ("estimator: quantile, vcov: hac, calibrate: true, draws: 99", ["`calibrate` is not"]),
        ("formula: y ~ 1, estimator: fe, calibrate: true, draws: 99", ["`calibrate` is not"]),
        ("estimator: fe, vcov: bootstrp, draws: 99", ["There is no variance 'bootstrp'"]),
        ("estimator: fe, vcov: ml, factors: 2", ["`vcov: ml` is not", "`factors: 2` is not"]),
        ("estimator: pc, weights: x1, bias: jackknife", ["`weights` is not", "`bias: jackknife`"]),
    ],
)
def test_a_refused_option_does_not_make_its_companions_look_unused(tmp_path, entry, refusals):
    options = {"formula": "y ~ x1", **yaml.safe_load(f"{{{entry}}}")}
    lines = Folder(tmp_path).create().set("c", **options).command("status").output.splitlines()
    assert len(lines) == len(refusals), lines
    for line, refusal in zip(lines, refusals, strict=True):
        assert f"models.c: {refusal}" in line
