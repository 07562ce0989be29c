from panels import invented

import defactor


def test_the_result_has_the_promised_columns():
    result = defactor.fit(invented(), "y ~ x2 + x1", unit="id", time="year")
    tidy = "term quantile estimate std_error statistic p_value conf_low conf_high uncorrected"
    assert list(result.tidy()) == tidy.split()
    assert list(result.tests()) == ["test", "quantile", "statistic", "df", "p_value", "note"]
    assert result.tidy()["term"].tolist() == ["x2", "x1"]
    assert "30 units, 20 periods, 600 observations" in result.summary()
