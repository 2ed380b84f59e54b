"""One parameter, from posterior samples and injections: the primary masses of GWTC-3.

Usage: python gwtc3_masses.py DATA_DIR
"""

import sys
from pathlib import Path

import flexbin
import remap

data, output = Path(sys.argv[1]), Path("output/gwtc3_masses")

catalogue = flexbin.Catalogue.read(data / "events.csv", injections=data / "injections.csv")
rec = flexbin.fit(catalogue, (6, 100), heights="linked", scale="log", seed=1)  # the injections stop at 100
rec.save(output / "rec.h5", overwrite=True)

posteriors = {method: remap.run(rec, "powerlaw-peak", method, seed=1) for method in ("nearest", "direct")}
for method, posterior in posteriors.items():
    posterior.save(output / f"{method}.h5", overwrite=True)
labels = {"total_rate": "$R(z = 0)$\n[Gpc$^{-3}$ yr$^{-1}$]"}  # these injections' weights hold the volume and the time
remap.plot.corner(posteriors, labels=labels).savefig(output / "corner.png")

# Is the peak needed?
comparison = remap.compare(rec, ["powerlaw-peak", "powerlaw"], check=True, evidence=True, seed=1)
comparison.report(output / "comparison.html", overwrite=True)
print(rec, *posteriors.values(), comparison, sep="\n\n")
