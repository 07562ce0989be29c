import shutil

import pytest
import yaml
from panels import ROOT, TEST_DATA
from studies import Folder

import defactor
from defactor.pipeline.config.reader import read_config

LAYOUTS = TEST_DATA / "layouts"
STACKED = {"unit": "Country Code", "variable": "Series Code"}


@pytest.mark.parametrize(
    ("path", "guess"),
    [
        (ROOT / "data/pwt_unbalanced.csv", {"unit": "isocode", "time": "year"}),
        (ROOT / "data/cigar.csv", {"unit": "state", "time": "year"}),
        (ROOT / "data/produc.csv", {"unit": "state", "time": "year"}),
        (LAYOUTS / "excel_semicolon.csv", {"unit": "code", "time": "year"}),
        (LAYOUTS / "workbook.xlsx", {"unit": "code", "time": "year"}),
        (LAYOUTS / "yyyymm.csv", {"unit": "code", "time": "month"}),
        (LAYOUTS / "quarterly.dta", {"unit": "code", "time": "quarter"}),
        (LAYOUTS / "databank.csv", STACKED),
        (LAYOUTS / "worldbank_y.csv", {"unit": "Country Code", "variable": "Indicator Code"}),
        (LAYOUTS / "eurostat.tsv", {"unit": "geo", "variable": "na_item"}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_init_guesses_a_config_whose_model_fits(tmp_path, path, guess):
    shutil.copy(path, tmp_path)
    assert Folder(tmp_path).command("init", path.name).status == 0
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    assert config["panels"]["data"] == {"path": path.name, **guess}
    model = config["models"]["main"]
    assert len(defactor.fit(path, model["formula"], estimator=model["estimator"], **guess).tidy())


def test_the_config_runs_whatever_the_names_and_nothing_is_overwritten(tmp_path):
    study = Folder(tmp_path).create()
    text = (tmp_path / "p.csv").read_text().replace("id,year,y,x1", 'no,t,"GDP: #1, $",null')
    (tmp_path / "my: data #1.csv").write_text(text)
    before = (tmp_path / "config.yaml").read_bytes()
    for words in (["my: data #1.csv"], ["--example"]):
        assert "overwrites nothing" in study.command("init", *words).output
    assert (tmp_path / "config.yaml").read_bytes() == before
    (tmp_path / "config.yaml").unlink()
    assert study.command("init", "my: data #1.csv").status == 0
    assert read_config(tmp_path / "config.yaml").panels["data"].unit == ["no"]
    assert "estimates.csv" in study.run()
