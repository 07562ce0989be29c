"""The few parts of other libraries that defactor uses although they are not public.

A failure here means that one has moved. Mend the module that the test names, and then raise the
library's upper bound in pyproject.toml.
"""

import docx
from formulaic.parser.algos import tokenize
from studies import Folder, succeeded

SNAKEFILE = """
from defactor.pipeline.snakemake.internals import Invocation

seen, own = Invocation(workflow), workflow.snakefile
assert seen.is_main_file(own) and not seen.is_module("other")
assert (seen.config_keys, seen.config_files) == ({"key"}, [])

rule only:
    output: "made"
    run:
        assert seen.is_main_process and not seen.is_job_process
        assert seen.executes and seen.is_local and seen.uses_threads and seen.takes_lock
        assert not seen.forces_all and [each.name for each in seen.forced()[0]] == ["only"]
        assert seen.makes("made") and not seen.makes("other")
        seen.lift_job_limit()
        open("made", "w").close()
        seen.back_up("made")
        seen.drop_backup("made")
"""


def test_what_snakemake_internals_py_reads(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    words = [
        "--force-use-threads",
        "--scheduler",
        "greedy",
        "--config",
        "key=1",
        "--forcerun",
        "only",
    ]
    succeeded(Folder(tmp_path).snakemake(*words))
    assert (tmp_path / "made").exists()


def test_the_tokens_that_formula_terms_py_reads():
    tokens = [(token.kind.name, token.token) for token in tokenize("`a b` ~ (1 + log(x))")]
    kinds = ["NAME", "OPERATOR", "CONTEXT", "VALUE", "OPERATOR", "PYTHON", "CONTEXT"]
    assert tokens == list(zip(kinds, ["a b", "~", "(", "1", "+", "log(x)", ")"], strict=True))


def test_the_xml_of_a_row_that_writers_word_py_edits():
    row = docx.Document().add_table(1, 2).rows[0]._tr
    assert row.get_or_add_trPr().tag.endswith("}trPr")
    assert [cell.get_or_add_tcPr().tag.rpartition("}")[2] for cell in row.tc_lst] == ["tcPr"] * 2
