"""Suggests defactor's spelling for the words that users of Stata, R and statsmodels will type."""

import re
from collections.abc import Iterable, Mapping

from defactor.errors import suggestion


def _table(*rows: tuple[str, str]) -> dict[str, str]:
    return {word: instead for words, instead in rows for word in words.split()}


AWZ = "`estimator: awz`, whose worst-case interval is two to seven times as wide as that of bai"
OPTION_HINTS = _table(
    (
        "weight w wt aw aweight aweights pw pweight pweights sample_weight sample_weights",
        "`weights`",
    ),
    ("fw fweight fweights freq_weights", "`weights`, which are analytic and never frequencies"),
    (
        "absorb fe fixef fixed_effects effect entity_effects time_effects additive_effects "
        "noconstant nocons",
        "`effects`: twoway, unit, time, mean or none",
    ),
    ("model method", "`estimator`"),
    ("vce se cov cov_type robust se_type variance", "`vcov`"),
    ("clusters cluster_by cluster_entity cluster_time cov_kwds groups", "`cluster`"),
    ("if subset filter query keep", "`sample` in a model, or `where` in a panel"),
    ("id ivar entity panel_id individual", "`unit`"),
    ("index xtset", "`unit` and `time`"),
    ("tvar year date", "`time`"),
    ("data file", "`path` in a panel, and `panel` in a model"),
    ("cr crosssectional", "`averages`"),
    ("lr lr_options", "`estimator: csardl` or `pmg`, with the long-run relation as the formula"),
    ("augment", "`estimator: amg`"),
    ("cr_lags", "`py` and `px`"),
    ("r nfactors n_factors num_factors factor_dim", "`factors`"),
    ("factmax rmax kmax", "`max_factors`"),
    ("reps b nboot n_boot replications", "`draws`"),
    ("alpha conf_level", "`level`, the confidence level"),
    ("ssc dof debiased small adjust use_t", "`small_sample`"),
    ("nlcom lincom margins", "`derived`"),
    ("iv instrument endog", "`instruments`, and `endogenous` for the terms that need them"),
    ("trend", "`observed_factors: [year]`, with your time column"),
    ("maxlags maxlag", "`max_lags` with `lags: aic` or `bic`, or `test_lags`"),
    ("bglags", "`test_lags`"),
    ("trimming", "`trim`"),
    ("pca", "`test_factors`"),
    ("jackknife", "`bias: jackknife`"),
    ("bcinit bciters bc_iters", "`bias: bootstrap`, with `draws`"),
    ("r_w rw weak n_weak", f"`weak_factors`, with {AWZ}"),
    ("tau quantile q", "`quantiles`"),
    ("fml", "`formula`"),
    ("grid sweep", "`vary`, in a config"),
    ("boottest wild", "`calibrate: true`, which gives an interval from a wild bootstrap"),
)
ESTIMATOR_HINTS = _table(
    ("gsynth fect did did2s did_imputation synth", "`estimator: counterfactual` with `treatment`"),
    ("ols pols pooled pooling pooledols reg regress lm", "`estimator: fe` with `effects: mean`"),
    ("within twfe lsdv xtreg areg reghdfe feols felm plm panelols", "`estimator: fe`"),
    ("wls", "`estimator: fe` with `weights`"),
    ("fd firstdifferenceols", "`estimator: fe` with diff(y) ~ diff(x) and `effects: time`"),
    (
        "re random randomeffects be between",
        "`estimator: fe`: there are no random or between effects",
    ),
    ("cce xtdcce2 pcce", "`estimator: ccemg`, or `ccep` for pooled slopes"),
    ("cmg cmp dcce cce_mg", "`estimator: ccemg`"),
    ("xtmg", "`estimator: mg`, or `ccemg` and `amg` for its options cce and augment"),
    ("ife regife interfe eup phtt", "`estimator: bai`"),
    ("2sls tsls ivreg ivreg2 xtivreg xtivdfreg", "`estimator: iv`"),
    ("gmm ab xtabond xtabond2 xtdpdsys pgmm", "`estimator: iv`: there is no Arellano-Bond GMM"),
    ("qreg xtqreg rq quantreg", "`estimator: quantile`"),
    ("panelife honest_weak_factors honest debiased weak_factors", AWZ),
    ("xtbcfe xtlsdvc lsdvc bcfe xtdpdbc", "`estimator: fe` with `bias: bootstrap`"),
    ("ccepbc", "`estimator: ccep` with `bias: bootstrap`"),
    ("xtpmg", "`estimator: pmg`"),
    ("ardl cs_ardl ecm", "`estimator: csardl`"),
    ("dfe", "`estimator: csardl` with `averages: none` and `pooled: all`"),
)
VARIANCE_HINTS = _table(
    ("placebo", "it with `estimator: counterfactual`"),
    ("hc0 hetero white heteroskedastic", "`vcov: robust`"),
    ("hc1 r", "`vcov: robust` with `small_sample: true`"),
    ("clustered arellano cr0", "`vcov: cluster`"),
    ("crv1 cr1", "`vcov: cluster` with `small_sample: true`"),
    ("crv3 hc3", "`vcov: cr3`"),
    ("jack jk jknife leave_one_out", "`vcov: jackknife`"),
    ("twoway two_way", "`cluster: [unit, time]`, with your columns' names"),
    ("driscoll_kraay driscollkraay scc xtscc kernel nw newey newey_west", "`vcov: dk`"),
    ("ols unadjusted classical nonrobust standard conventional", "`vcov: iid`"),
    ("boot", "`vcov: bootstrap`"),
    ("boottest wild wildboot", "`calibrate: true`, which gives an interval from a wild bootstrap"),
)
TEST_HINTS = _table(
    ("xtcd xtcd2 pcdtest pesaran", "the test `cd`"),
    ("cdw+ cdwplus pea", "the test `cdw_plus`"),
    ("cd* cdstar", "the test `cd_star`"),
    ("xtcse2 alpha", "the test `exponent`"),
    ("xtcips cipstest pescadf cadf", "`pretests: [cips]`"),
    (
        "xtunitroot purtest unitroot unit_root adf llc multipurt",
        "`pretests: [cips, panic]`, which allow for common factors, or `ips` and `fisher`",
    ),
    ("xtgcause pgrangertest causality dumitrescu", "`pretests: [granger]`"),
    ("xtfisher madwu maddala", "`pretests: [fisher]`"),
    ("xtwest", "the test `westerlund`"),
    ("xtpanic xtpanicca panicr panic04", "`pretests: [panic]`"),
    (
        "xtccecoint xtcointtest xtpedroni pedroni kao coint",
        "the test `cointegration`, which allows for common factors",
    ),
    ("xtbreak chow break supwald", "the test `slope_break`"),
    ("rank rc rccl", "the test `rank_condition`"),
    ("sargan hansen j", "the test `overid`"),
    ("xthst swamy", "the test `delta`"),
    ("xtserial xtqptest pwartest pbgtest wooldridge autocorrelation", "the test `serial`"),
    ("f test", "the test `wald`, with `restrictions`"),
    ("weak weakiv", "the test `first_stage`"),
)
STAT_HINTS = _table(
    ("n obs n_obs observations", "`nobs`"),
    ("n_g groups units", "`n_units`"),
    ("r2_a r2_adj", "`adj_r2`"),
    ("r2_w within_r2 wr2", "`r2_within`"),
    ("fe fixed_effects", "`effects`"),
    ("se cluster vce", "`vcov`"),
    ("factors", "`n_factors`"),
)
VALUE_HINTS = _table(
    ("individual entity", "`unit`"),
    ("both twoways", "`twoway`"),
    ("pooling pooled constant intercept", "`mean`"),
)
FUNCTION_HINTS = _table(
    ("ln log Log LOG", "log(x)"),
    ("log10", "I(log(x) / log(10))"),
    ("exp", "exp(x)"),
    ("sqrt", "sqrt(x)"),
    ("abs", "abs(x)"),
    ("arcsinh ihs", "asinh(x)"),
    ("l L shift lag Lag", "lag(x, 2), or lag(x, 1:4) for several"),
    ("f F", "lead(x, 2)"),
    ("d D delta", "diff(x)"),
    ("c C i factor category", "C(x) as a term of its own, or in an interaction"),
    ("poly pow", "x + I(x^2)"),
    ("inlist", "x in [1, 2]"),
    ("inrange", "1 <= x <= 2"),
    ("mean", "mean(x) only as the whole of `weights`"),
)
_OPERATORS = re.compile(r"((?:[LDF]\d{0,3})+|i|ib\d+|c)\.(.+)", re.IGNORECASE)


def hint(
    word: object, table: Mapping[str, str], known: Iterable[object], *, or_list: bool = True
) -> str:
    """Return a sentence with our word for another tool's `word`, or with the nearest known one."""
    instead = table.get(re.sub(r"[-. ]", "_", str(word).casefold()))
    return f"Use {instead}." if instead else suggestion(word, known, or_list=or_list)


def from_stata(word: str) -> str | None:
    """Translate Stata's L2.x, D.x, i.x, ib3.x or c.x. Return None for any other word."""
    if not (found := _OPERATORS.fullmatch(word)):
        return None
    prefix, term = found[1].lower(), from_stata(found[2]) or found[2]
    if prefix[0] in "ic":
        return {"c": term, "i": f"C({term})"}.get(prefix, f"C({term}, ref={prefix[2:]})")
    for letter, digits in reversed(re.findall(r"([ldf])(\d*)", prefix)):
        count = int(digits or 1)
        if letter == "d":
            term = "diff(" * count + term + ")" * count
        else:
            function = "lag" if letter == "l" else "lead"
            term = f"{function}({term})" if count == 1 else f"{function}({term}, {count})"
    return term


def formula_hint(source: str) -> str | None:
    """Return a sentence of advice if a formula uses syntax that only Stata or fixest has."""
    plain = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", "x", source)
    if found := re.search(r"\b([LF])\((\d+)/(\d+)\)\.([\w.]+)", plain, re.IGNORECASE):
        function, term = "lag" if found[1] in "Ll" else "lead", from_stata(found[4]) or found[4]
        return f"For Stata's {found[0]} write {function}({term}, {found[2]}:{found[3]})."
    if found := re.search(r"[\w.]+(?:##?[\w.]+)+", plain):
        parts = re.split("(##?)", found[0])
        ours = "".join({"#": ":", "##": "*"}.get(p) or from_stata(p) or f"C({p})" for p in parts)
        return f"For Stata's {found[0]} write {ours}."
    if re.search(r"~[^(]*\||\)[^()]*\|[^()]*$|\b(Entity|Time)Effects\b", plain):
        return "Fixed effects are set by the option `effects`, and instruments by `instruments`."
    return None
