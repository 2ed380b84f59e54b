"""Subpopulations in GWTC-3: a change of the effective spins with mass, as a transition and as a mixture.

Usage: python gwtc3_subpopulations.py DATA_DIR
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import flexbin
import remap

data, output = Path(sys.argv[1]), Path("output/gwtc3_subpopulations")

catalogue = flexbin.Catalogue.read(data / "events_spin.csv.gz", injections=data / "injections_spin.csv.gz")
bounds = {"mass_1_source": (5, 100), "mass_ratio": (0.1, 1), "redshift": (0, 1.5), "chi_eff": (-0.8, 0.8)}

gwtc3: Any = remap.get_model("gwtc3")
transition = gwtc3.replacing(remap.factors.spin_transition(), name="transition")
# The heavy part has masses and spins of its own. It pairs and evolves as the rest do.
bump = remap.Factor(
    lambda m, mu, sigma: np.exp(-0.5 * ((m - mu) / sigma) ** 2),
    "mass_1_source",
    priors={"mu": (40, 80), "sigma": (5, 25)},
)
heavy = remap.get_model(gwtc3.replacing(bump), {"mu_chi": 0, "sigma_chi": (0.1, 1)})
mixture = remap.Mixture(
    {"main": gwtc3, "heavy": heavy},
    {("fraction_main", "fraction_heavy"): remap.Dirichlet(10, 1)},
    shared=["beta_q", "m_min", "delta_m", "kappa"],
)

posteriors: dict[str, Any] = {}
for model in gwtc3, transition, mixture:
    posterior = posteriors[model.name] = remap.run(catalogue, model, bounds=bounds, evidence=True, ess=400, seed=1)
    posterior.save(output / f"{model.name}.h5", overwrite=True)
    print(posterior, end="\n\n", flush=True)
remap.plot.band(posteriors["mixture"]).savefig(output / "parts.png")

low, median, high = np.quantile(posteriors["transition"].samples["m_transition"], [0.05, 0.5, 0.95])
print(f"The transition is at {median:.1f} [{low:.1f}, {high:.1f}] solar masses; arXiv:2506.09154 has 46 [41, 53].")
for name in "transition", "mixture":
    factor = posteriors[name].log_evidence["value"] - posteriors["gwtc3"].log_evidence["value"]
    print(f"ln B of the {name} over gwtc3: {factor:.1f}")
