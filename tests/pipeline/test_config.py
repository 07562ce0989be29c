import pytest

from defactor import DefactorError
from defactor.pipeline.config import read_config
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
        ("", "needs the keys"),
        ("[" * 100_000, "nested more than"),
        ("a: &a [*a]", "expand without bound"),
        (BOMB, "expand without bound"),
        ("#" * 2**21, "at most 1,048,576 bytes"),
    ],
    ids=range(14),
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(DefactorError, match=message) as refusal:
        read(tmp_path, text, Study)
    assert len(str(refusal.value).splitlines()) <= 5
