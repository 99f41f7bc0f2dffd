"""Fit lbw with PyMC's NUTS and ADVI, and save the draws beside this file.

Needs: pip install pymc h5netcdf h5py
"""

from pathlib import Path

import pymc as pm

import epbench as eb

model = eb.datasets.model("lbw")
with pm.Model(coords={"coefficient": model.names}):
    beta = pm.MvNormal("beta", model.prior.mean, model.prior.cov, dims="coefficient")
    pm.Bernoulli("low", logit_p=pm.math.dot(model.X, beta), observed=model.y)
    fits = {"nuts": pm.sample(1000, chains=4, nuts_sampler="pymc", random_seed=1, progressbar=False)}
    for method in ("advi", "fullrank_advi"):
        fits[method] = pm.fit(50_000, method=method, random_seed=1, progressbar=False).sample(
            4000, random_seed=1
        )

for name, fit in fits.items():
    posterior = fit.posterior.to_dataset().astype("float32")  # keeps the files small
    posterior.to_netcdf(Path(__file__).with_name(f"{name}.nc"), group="posterior", engine="h5netcdf")
