"""Several parameters: GWTC-3 in primary mass, mass ratio, redshift and effective spin.

Usage: python gwtc3_binaries.py DATA_DIR
"""

import sys
from pathlib import Path

import flexbin
import remap

data, output = Path(sys.argv[1]), Path("output/gwtc3_binaries")

catalogue = flexbin.Catalogue.read(data / "events_spin.csv.gz", injections=data / "injections_spin.csv.gz")
bounds = {"mass_1_source": (5, 100), "mass_ratio": (0.1, 1), "redshift": (0, 1.5), "chi_eff": (-0.8, 0.8)}
rec = flexbin.fit(catalogue, bounds, scale={"mass_1_source": "log", "redshift": "comoving"}, outside="drop", seed=1)
rec.save(output / "rec.h5", overwrite=True)
rec.report(output / "report.html", overwrite=True)
flexbin.plot.corner(rec).savefig(output / "corner.png")

posteriors = {method: remap.run(rec, "gwtc3", method, seed=1) for method in ("nearest", "direct")}
for method, posterior in posteriors.items():
    posterior.save(output / f"gwtc3_{method}.h5", overwrite=True)
remap.plot.band(posteriors).savefig(output / "bands.png")
print(rec, *posteriors.values(), sep="\n\n")
