"""References that several estimators cite."""

ARELLANO = (
    "Arellano, M. (1987). Computing robust standard errors for within-groups estimators. "
    "Oxford Bulletin of Economics and Statistics 49(4), 431-434."
)
BAI = (
    "Bai, J. (2009). Panel data models with interactive fixed effects. "
    "Econometrica 77(4), 1229-1279."
)
PESARAN = (
    "Pesaran, M. H. (2006). Estimation and inference in large heterogeneous panels with a "
    "multifactor error structure. Econometrica 74(4), 967-1012."
)
CHUDIK_PESARAN = (
    "Chudik, A. and Pesaran, M. H. (2015). Common correlated effects estimation of heterogeneous "
    "dynamic panel data models with weakly exogenous regressors. Journal of Econometrics 188(2), "
    "393-420."
)
CHUDIK_2016 = (
    "Chudik, A., Mohaddes, K., Pesaran, M. H. and Raissi, M. (2016). Long-run effects in large "
    "heterogeneous panel data models with cross-sectionally correlated errors. Advances in "
    "Econometrics 36, 85-135."
)
PESARAN_SMITH = (
    "Pesaran, M. H. and Smith, R. (1995). Estimating long-run relationships from dynamic "
    "heterogeneous panels. Journal of Econometrics 68(1), 79-113."
)
CUI_2019 = (
    "Cui, G., Hayakawa, K., Nagata, S. and Yamagata, T. (2019). A robust approach to "
    "heteroskedasticity, error serial correlation and slope heterogeneity for large linear panel "
    "data models with interactive effects. ISER Discussion Paper 1037, revised June 2019."
)
NORKUTE = (
    "Norkute, M., Sarafidis, V., Yamagata, T. and Cui, G. (2021). Instrumental variable estimation "
    "of dynamic linear panel data models with defactored regressors and a multifactor error "
    "structure. Journal of Econometrics 220(2), 416-446."
)
