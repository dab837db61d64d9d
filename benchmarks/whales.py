"""The four models of the right-whale paper, with its figures beside ours."""

import sys

import geopandas

import spatiohawkes as sh
from benchmarks.common import has_real_data, real_table, report, timed

# The paper's posterior mean of 2 nll, and its DIC, by (gp, excitation).
PAPER = {
    (False, False): (24483, 24558),
    (True, False): (22501, 22842),
    (False, True): (22130, 22196),
    (True, True): (21712, 21908),
}


def fit_whales(**options):
    calls, sites = real_table("whale_calls"), real_table("whale_recorders")
    points = geopandas.points_from_xy(sites["longitude"], sites["latitude"], crs=4326)
    return sh.fit_array_hawkes(
        calls["minute"],
        calls["recorder"],
        geopandas.GeoDataFrame(sites, geometry=points),
        (0, 12930),
        covariates={"noise": real_table("whale_noise")},
        **options,
    )


def study(gp, excitation):
    import arviz

    bounds = {"eta": (0.15, None)} if excitation else None
    seconds, fit = timed(lambda: fit_whales(gp=gp, excitation=excitation, bounds=bounds))
    print(fit._title)
    full = gp and excitation
    report("  fit", seconds, unit="s", **({"at_most": 20} if full else {}))
    seconds, posterior = timed(fit.sample)
    report("  posterior", seconds, unit="s", **({"at_most": 600} if full else {}))
    names = list(fit.coefs.index)
    report(
        "  largest R-hat",
        float(arviz.rhat(posterior, var_names=names).to_array().max()),
        at_most=1.01,
    )
    report(
        "  smallest ESS",
        float(arviz.ess(posterior, var_names=names).to_array().min()),
        at_least=400,
    )
    print(f"  {fit.dic(posterior)}\n  the paper's mean deviance and DIC: {PAPER[gp, excitation]}")
    if full:
        print(posterior.posterior[["eta", "phi"]].mean().to_pandas().round(3).to_dict())
        print(fit.decompose(posterior).loc["all"].round())
        print(*fit.check(posterior), sep="\n")


if __name__ == "__main__" and has_real_data():
    for model in list(PAPER)[-1 if sys.argv[1:] == ["full"] else 0 :]:
        study(*model)
