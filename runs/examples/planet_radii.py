"""Exact values in one column of a table: the planets' radii of the California-Kepler Survey.

Usage: python planet_radii.py DATA_DIR
"""

import sys
from pathlib import Path

import flexbin

data, output = Path(sys.argv[1]), Path("output/planet_radii")

catalogue = flexbin.Catalogue.read(data / "cks_radii.csv", column="iso_prad", missing="drop")
rec = flexbin.fit(catalogue, (0.7, 6), heights="linked", scale="log", outside="drop", seed=1)
rec.save(output / "rec.h5", overwrite=True)
flexbin.plot.band(rec, labels={"iso_prad": r"radius [R$_\oplus$]"}).savefig(output / "band.png")
print(rec)
