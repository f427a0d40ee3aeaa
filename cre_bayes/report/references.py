"""The works that a paragraph of methods may cite."""

import re

# Each starts with its first author's name, and has its year or number in its first brackets.
WORKS = [
    "Abril-Pla and others (2023). PyMC: a modern, and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9.",
    "Bargagli-Stoffi, Cadei, Mock, Lee and Dominici (arXiv:2009.09036). Causal Rule Ensemble: "
    "interpretable discovery and inference of heterogeneous treatment effects.",
    "Callaway and Sant'Anna (2021). Difference-in-differences with multiple time periods. Journal "
    "of Econometrics 225.",
    "Chipman, George and McCulloch (2010). BART: Bayesian additive regression trees. Annals of "
    "Applied Statistics 4.",
    "Cox (1972). Regression models and life-tables. Journal of the Royal Statistical Society B 34.",
    "Fisher, Carpenter, Morris, Freeman and Tierney (2017). Meta-analytical methods to identify "
    "who benefits most from treatments. BMJ 356.",
    "Friedman (1991). Multivariate adaptive regression splines. Annals of Statistics 19.",
    "Hahn, Murray and Carvalho (2020). Bayesian regression tree models for causal inference: "
    "regularization, confounding, and heterogeneous effects. Bayesian Analysis 15.",
    "Kent and others (2020). The Predictive Approaches to Treatment effect Heterogeneity (PATH) "
    "statement. Annals of Internal Medicine 172.",
    "Künzel, Sekhon, Bickel and Yu (2019). Metalearners for estimating heterogeneous treatment "
    "effects using machine learning. Proceedings of the National Academy of Sciences 116.",
    "Lu and Tsiatis (2008). Improving the efficiency of the log-rank test using auxiliary "
    "covariates. Biometrika 95.",
    "Meinshausen and Bühlmann (2010). Stability selection. Journal of the Royal Statistical "
    "Society B 72.",
    "Riley and others (2020). Individual participant data meta-analysis to examine interactions "
    "between treatment effect and participant-level covariates. Statistics in Medicine 39.",
    "Robins and Finkelstein (2000). Correcting for noncompliance and dependent censoring in an "
    "AIDS clinical trial with inverse probability of censoring weighted (IPCW) log-rank tests. "
    "Biometrics 56.",
    "Robins, Rotnitzky and Zhao (1994). Estimation of regression coefficients when some "
    "regressors are not always observed. Journal of the American Statistical Association 89.",
    "Rubin and van der Laan (2007). A doubly robust censoring unbiased transformation. "
    "International Journal of Biostatistics 3.",
    "Sant'Anna and Zhao (2020). Doubly robust difference-in-differences estimators. Journal of "
    "Econometrics 219.",
    "Tan (2020). Regularized calibrated estimation of propensity scores with model "
    "misspecification and high-dimensional data. Biometrika 107.",
    "VanderWeele and Ding (2017). Sensitivity analysis in observational research: introducing the "
    "E-value. Annals of Internal Medicine 167.",
    "Wakefield (2009). Bayes factors for genome-wide association studies: comparison with "
    "P-values. Genetic Epidemiology 33.",
    "Yao and others (2018). Using stacking to average Bayesian predictive distributions. Bayesian "
    "Analysis 13.",
    "Ye, Shao and Yi (2024). Covariate-adjusted log-rank test. Biometrika 111.",
]


def cited_in(paragraph: str) -> list[str]:
    return [work for work in WORKS if re.search(_citation(work), paragraph)]


def _citation(work: str) -> str:
    author = re.split(r"[ ,]", work)[0]
    year = work[work.index("(") + 1 : work.index(")")]
    return rf"\b{re.escape(author)}\b[^\d.;]{{1,40}}{re.escape(year)}"
