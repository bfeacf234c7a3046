"""The fits of `clients.py`, on data that ship with the libraries.

lmfit and PyPortfolioOpt install no data, so they use those of statsmodels and arch.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

Fits = Iterator[tuple[str, Callable[[], object]]]

# The first values of the series with which statsmodels documents ETSModel.
OIL = [111.0091346, 130.8284341, 141.2870879, 154.2277747, 162.7408654]
OIL += [192.1664835, 240.7997253, 304.2173901, 384.0045673]


def scikit_learn() -> Fits:
    from sklearn import datasets, linear_model
    from sklearn import gaussian_process as gp
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.naive_bayes import GaussianNB
    from sklearn.neighbors import NeighborhoodComponentsAnalysis
    from sklearn.preprocessing import scale

    for name in ("iris", "wine", "breast_cancer", "digits"):
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        for (units, data), C in product({"raw": X, "scaled": scale(X)}.items(), (0.01, 1, 100)):
            model = linear_model.LogisticRegression(C=C)
            yield f"logistic {name} {units} C={C}", partial(model.fit, data, y)
        if name != "digits":
            calibrated = CalibratedClassifierCV(GaussianNB(), cv=2)
            yield f"calibration {name}", partial(calibrated.fit, X, y)
            model = gp.GaussianProcessClassifier(1.0 * gp.kernels.RBF())
            yield f"Gaussian process {name}", partial(model.fit, scale(X)[::4], y[::4])
            model = NeighborhoodComponentsAnalysis(2, random_state=0)
            yield f"neighbourhoods {name}", partial(model.fit, scale(X)[::2], y[::2])
    for scaled in (True, False):
        X, y = datasets.load_diabetes(return_X_y=True, scaled=scaled)
        kernel = 1.0 * gp.kernels.RBF() + gp.kernels.WhiteKernel()
        for model in (
            linear_model.PoissonRegressor(),
            linear_model.GammaRegressor(),
            linear_model.TweedieRegressor(power=1.5),
            linear_model.HuberRegressor(),
            linear_model.Ridge(positive=True),
        ):
            yield f"{type(model).__name__} scaled={scaled}", partial(model.fit, X, y)
        model = gp.GaussianProcessRegressor(kernel, normalize_y=True)
        yield f"Gaussian process diabetes scaled={scaled}", partial(model.fit, X[::4], y[::4])


def statsmodels() -> Fits:
    import statsmodels.api as sm
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    def table(name: str) -> Any:
        return getattr(sm.datasets, name).load_pandas()

    for name, models in {
        "spector": (sm.Logit, sm.Probit),
        "anes96": (sm.MNLogit,),
        "cpunish": (sm.Poisson,),
        "randhie": (sm.Poisson, sm.NegativeBinomial, sm.GeneralizedPoisson),
    }.items():
        data = table(name)
        every = 10 if name == "randhie" else 1
        y, X = data.endog[::every], sm.add_constant(data.exog[::every])
        if name == "cpunish":
            X = X / X.abs().max()
        for model, method in product(models, ("bfgs", "lbfgs")):
            fit = partial(model(y, X).fit, method=method, maxiter=200, disp=0)
            yield f"{model.__name__} {name} {method}", fit
        if name in ("spector", "cpunish"):
            fit = partial(models[0](y, X).fit_regularized, alpha=0.1, disp=0)
            yield f"{models[0].__name__} {name} L1", fit
    series = {
        "nile": table("nile").data["volume"].to_numpy(),
        "sunspots": table("sunspots").data["SUNACTIVITY"].to_numpy()[-120:],
        "inflation": table("macrodata").data["infl"].to_numpy(),
        "unemployment": table("macrodata").data["unemp"].to_numpy(),
    }
    for name, y in series.items():
        for order in ((1, 0, 1), (2, 1, 1)):
            yield f"ARIMA{order} {name}", sm.tsa.ARIMA(y, order=order).fit
        yield f"local level {name}", partial(sm.tsa.UnobservedComponents(y, "llevel").fit, disp=0)
        yield f"ETS {name}", partial(ETSModel(y, trend="add", damped_trend=True).fit, disp=0)
        yield f"Holt {name}", sm.tsa.ExponentialSmoothing(y, trend="add").fit
    seasonal = ETSModel(np.array(OIL), trend="add", seasonal="add", seasonal_periods=4)
    yield "ETS oil", partial(seasonal.fit, disp=0)


def lifelines() -> Fits:
    import lifelines as ll
    from lifelines import datasets

    tables = {
        "rossi": (datasets.load_rossi(), "week", "arrest"),
        "regression": (datasets.load_regression_dataset(), "T", "E"),
        "larynx": (datasets.load_larynx(), "time", "death"),
        "leukemia": (datasets.load_leukemia(), "t", "status"),
    }
    for name, (table, time, event) in tables.items():
        for fitter in (ll.WeibullAFTFitter, ll.LogNormalAFTFitter, ll.LogLogisticAFTFitter):
            yield f"{fitter.__name__} {name}", partial(fitter().fit, table, time, event)
        spline = ll.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=3)
        yield f"spline Cox {name}", partial(spline.fit, table, time, event)
    waltons = datasets.load_waltons()
    for fitter in (
        ll.ExponentialFitter,
        ll.WeibullFitter,
        ll.LogNormalFitter,
        ll.LogLogisticFitter,
    ):
        yield f"{fitter.__name__} waltons", partial(fitter().fit, waltons["T"], waltons["E"])


def lmfit() -> Fits:
    import statsmodels.api as sm
    from arch.data import sp500
    from lmfit import models

    heights, edges = np.histogram(
        100 * sp500.load()["Adj Close"].pct_change().dropna(), 80, (-4, 4)
    )
    engel, gdp = sm.datasets.engel.load_pandas().data, sm.datasets.macrodata.load_pandas().data
    curves = [
        (models.GaussianModel(), edges[1:], heights),
        (models.LorentzianModel(), edges[1:], heights),
        (models.PseudoVoigtModel(), edges[1:], heights),
        (models.PowerLawModel(), engel["income"], engel["foodexp"]),
        (models.ExponentialModel(), np.arange(len(gdp)), gdp["realgdp"]),
    ]
    for (model, x, y), method in product(curves, ("least_squares", "lbfgsb", "bfgs", "tnc")):
        x, y = np.asarray(x, float), np.asarray(y, float)
        fit = partial(model.fit, y, model.guess(y, x=x), x=x, method=method)
        yield f"{type(model).__name__} {method}", fit


def arch() -> Fits:
    from arch import arch_model
    from arch.data import nasdaq, sp500, wti

    prices = {
        "sp500": sp500.load()["Adj Close"],
        "nasdaq": nasdaq.load()["Adj Close"],
        "wti": wti.load()["DCOILWTICO"],
    }
    models: dict[str, dict[str, Any]] = {
        "GARCH": {},
        "GJR t": {"o": 1, "dist": "t"},
        "TARCH": {"o": 1, "power": 1.0},
        "EGARCH skew t": {"vol": "EGARCH", "o": 1, "dist": "skewt"},
        "AR GARCH(2, 2)": {"mean": "AR", "lags": 2, "p": 2, "q": 2},
    }
    for (name, price), (kind, settings) in product(prices.items(), models.items()):
        returns = 100 * price.dropna().pct_change().dropna()[-1500:]
        yield f"{kind} {name}", partial(arch_model(returns, **settings).fit, disp="off")


def pyportfolioopt() -> Fits:
    from arch.data import frenchdata, nasdaq, sp500, wti
    from pypfopt import EfficientFrontier, objective_functions

    prices = [sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load()["DCOILWTICO"]]
    tables = {
        "indices": (pd.concat(prices, axis=1).dropna().pct_change().dropna(), 252),
        "factors": (frenchdata.load() / 100, 12),
    }

    def risk_parity(w: Any, covariance: Any) -> float:
        shares = w * (covariance @ w) / (w @ covariance @ w)
        return float(((shares - 1 / len(w)) ** 2).sum())

    for (name, (returns, periods)), cap in product(tables.items(), (1.0, 0.45)):
        mean, covariance = periods * returns.mean().to_numpy(), periods * returns.cov().to_numpy()
        for objective, args in (
            (objective_functions.sharpe_ratio, (mean, covariance)),
            (objective_functions.quadratic_utility, (mean, covariance, 3.0)),
            (risk_parity, (covariance,)),
        ):
            frontier = EfficientFrontier(mean, covariance, weight_bounds=(0, cap))
            fit = partial(frontier.nonconvex_objective, objective, args)
            yield f"{objective.__name__} {name} cap={cap}", fit


LIBRARIES = {
    "scikit-learn": scikit_learn,
    "statsmodels": statsmodels,
    "lifelines": lifelines,
    "lmfit": lmfit,
    "arch": arch,
    "PyPortfolioOpt": pyportfolioopt,
}
