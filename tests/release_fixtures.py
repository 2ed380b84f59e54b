"""Files in every release layout, and plain formulas to check `prepare` against."""

import gzip
import json

import h5py
import numpy as np
from scipy.integrate import cumulative_trapezoid

YEAR = 365.25 * 86400
COSMO = "IGWN-GWTC3p0-v1-GW200129_065458_PEDataRelease_mixed_cosmo.h5"
NOCOSMO = COSMO.replace("cosmo", "nocosmo")
O4 = "IGWN-GWTC4p0-1a206db3d_721-GW230601_224134-combined_PEDataRelease.hdf5"
EUCLIDEAN = "PowerLaw(alpha=2, minimum=10, maximum=10000, name='luminosity_distance', boundary=None)"
SOURCE_FRAME = "bilby.gw.prior.UniformSourceFrame(minimum=10.0, maximum=4000.0, cosmology={}, unit='Mpc')"

# Planck15_LAL by the trapezoid rule, without astropy.
Z = np.linspace(0, 4, 40001)
_HUBBLE = 299792.458 / 67.9 / np.sqrt(0.3065 * (1 + Z) ** 3 + 0.6935)
_COMOVING = cumulative_trapezoid(_HUBBLE, Z, initial=0)
VOLUME = 4 * np.pi * _HUBBLE * _COMOVING**2 / 1e9


def distance(z):
    return (1 + z) * np.interp(z, Z, _COMOVING)


def redshift(d):
    return np.interp(d, (1 + Z) * _COMOVING, Z)


def volume(z):
    return np.interp(z, Z, VOLUME)


def taper(m, m_min=5.08, delta_m=4.83):
    x = np.clip((m - m_min) / delta_m, 0.002, 0.998)
    return (m > m_min) / (1 + np.exp(1 / x - 1 / (1 - x)))


_M = np.linspace(5.08, 200, 200001)
_PAIRING_NORM = cumulative_trapezoid(_M**1.1 * taper(_M), _M, initial=0)


def pairing(m1, q):
    """The default p(q | m1)."""
    return (q * m1) ** 1.1 * taper(q * m1) * m1 / np.maximum(np.interp(m1, _M, _PAIRING_NORM), 1e-300)


def _primary(m):
    power = 2.4 * m**-3.4 / (5.08**-2.4 - 87**-2.4)
    peak = np.exp(-0.5 * ((m - 34) / 3.6) ** 2) / (3.6 * np.sqrt(2 * np.pi))
    return (0.96 * power + 0.04 * peak) * taper(m) * (m <= 87)


_PRIMARY_NORM = np.trapezoid(_primary(_M), _M)


def primary(m):
    """The default p(m1)."""
    return _primary(m) / _PRIMARY_NORM


def posterior(seed=0, size=200):
    """Samples of a heavy binary, under PESummary's names."""
    rng = np.random.default_rng(seed)
    m1, q, z = rng.uniform(30, 50, size), rng.uniform(0.5, 1, size), rng.uniform(0.2, 0.9, size)
    return {
        "mass_1": m1 * (1 + z),
        "mass_2": q * m1 * (1 + z),
        "mass_1_source": m1,
        "mass_ratio": q,
        "redshift": z,
        "luminosity_distance": distance(z),
    }


def spinning_posterior(limits, seed=0):
    """With isotropic spins, uniform in magnitude up to `limits`."""
    columns, rng = posterior(seed), np.random.default_rng([seed, 1])
    a, cosine, q = rng.random((2, 200)) * np.c_[list(limits)], rng.uniform(-1, 1, (2, 200)), columns["mass_ratio"]
    columns |= {"a_1": a[0], "a_2": a[1], "cos_tilt_1": cosine[0], "cos_tilt_2": cosine[1]}
    return columns | {"chi_eff": (a[0] * cosine[0] + q * a[1] * cosine[1]) / (1 + q)}


def precessing_priors(first, second):
    sizes = {"a_1": f"Uniform(minimum=0, maximum={first})", "a_2": f"Uniform(minimum=0, maximum={second})"}
    return sizes | dict.fromkeys(("tilt_1", "tilt_2"), "Sine(minimum=0, maximum=3.141592653589793)")


def aligned_prior(limit, cut=None):
    parts = f"a_prior=Uniform(minimum=0, maximum={limit}), z_prior=Uniform(minimum=-1, maximum=1)"
    return f"bilby.gw.prior.AlignedSpin({parts}, name='chi', minimum=-{limit}, maximum={cut or limit})"


def compound(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def write_pesummary(path, analyses, priors=None):
    """`analyses` and `priors` are by label."""
    with h5py.File(path, "w") as file:
        file["version/pesummary"] = [b"1.0"]
        file.create_group("history")
        for label, columns in analyses.items():
            file[f"{label}/posterior_samples"] = compound(columns)
            file.create_group(f"{label}/approximant")
            file.create_group(f"{label}/priors")
            for name, text in (priors or {}).get(label, {}).items():
                file[f"{label}/priors/analytic/{name}"] = np.array([text], dtype="S")
    return path


def write_gwtc1(path, analyses):
    names = {
        "mass_1": "m1_detector_frame_Msun",
        "mass_2": "m2_detector_frame_Msun",
        "luminosity_distance": "luminosity_distance_Mpc",
    }
    with h5py.File(path, "w") as file:
        for label, columns in analyses.items():
            file[label] = compound({new: columns[old] for old, new in names.items()})
    return path


def prior(kind, **kwargs):
    return {"__prior__": True, "__module__": "bilby.gw.prior", "__name__": kind, "kwargs": kwargs}


def write_bilby(path, columns, **changes):
    """By default flat in the detector's component masses, and Euclidean. None removes a prior."""
    priors = {
        "chirp_mass": prior("UniformInComponentsChirpMass", minimum=5, maximum=200),
        "mass_ratio": prior("UniformInComponentsMassRatio", minimum=0.05, maximum=1),
        "mass_1": prior("Constraint", minimum=1, maximum=1000),
        "luminosity_distance": prior("PowerLaw", alpha=2, minimum=10, maximum=1e4),
        "__prior_dict__": True,
    } | changes
    priors = {name: item for name, item in priors.items() if item is not None}
    if path.suffix == ".hdf5":
        with h5py.File(path, "w") as file:
            file["priors"] = json.dumps(priors)
            file["posterior/H1_matched_filter_snr"] = [1j]
            for name, column in columns.items():
                file[f"posterior/{name}"] = column
        return path
    content = {name: column.tolist() for name, column in columns.items()}
    text = json.dumps({"priors": priors, "posterior": {"__dataframe__": True, "content": content}}).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


def horizon(m1):
    return 0.2 + m1 / 100


SPINS_FOUND = 0.7 * 0.75  # of isotropic, uniform spins: a1 > 0.3 and cos θ2 > -0.5
LAYOUTS = ("o3", "o1+o2+o3", "o4", "o4-cartesian", "o4-polar", "table")


class Study:
    """Injections from a known distribution, found below `horizon` and for some spins only."""

    years = 1.5

    def __init__(self, size):
        rng = np.random.default_rng(5)
        self.total = size
        m1 = 4 * 25 ** rng.random(size)
        m2 = rng.uniform(3, m1)
        z = 1.3 * np.sqrt(rng.random(size))
        a = np.sqrt(1 + 3 * rng.random((2, size))) - 1  # density (1 + a) / 1.5
        cosine = np.sqrt(1 + 8 * rng.random((2, size))) - 2  # density (2 + cos θ) / 4
        # Half the distant ones are dropped and the rest count double, as in a mixture of campaigns.
        weight = np.where(z > 0.4, 2.0, 1.0)
        kept = (rng.random(size) < 1 / weight) & (z < 1.2 * horizon(m1))
        self.m1, self.m2, self.z, self.weight = m1[kept], m2[kept], z[kept], weight[kept]
        self.a, self.cosine = a[:, kept], cosine[:, kept]
        self.azimuth = rng.uniform(0, 2 * np.pi, self.a.shape)
        self.found = (self.z < horizon(self.m1)) & (self.a[0] > 0.3) & (self.cosine[1] > -0.5)
        self.turn = np.arange(self.m1.size) % 3  # who finds it: one of two searches, or the SNR cut

    def write(self, folder, layout):
        path = folder / f"{layout}.{'csv' if layout == 'table' else 'hdf5'}"
        sine = np.sqrt(1 - self.cosine**2)
        p_m1, p_m2, p_z = 1 / (self.m1 * np.log(25)), 1 / (self.m1 - 3), 2 * self.z / 1.3**2
        p_a, p_cosine = (1 + self.a) / 1.5, (2 + self.cosine) / 4
        masses = p_m1 * p_m2 * p_z
        p_cartesian = masses * np.prod(p_a * p_cosine / (2 * np.pi * self.a**2), axis=0)
        p_polar = masses * np.prod(p_a * p_cosine * sine / (2 * np.pi), axis=0)
        cartesian, polar = {}, {}
        for i in (0, 1):
            parts = sine[i] * np.cos(self.azimuth[i]), sine[i] * np.sin(self.azimuth[i]), self.cosine[i]
            cartesian |= {f"spin{i + 1}{axis}": self.a[i] * x for axis, x in zip("xyz", parts, strict=True)}
            polar[f"spin{i + 1}_magnitude"] = self.a[i]
            polar[f"spin{i + 1}_polar_angle"] = np.arccos(self.cosine[i])
            polar[f"spin{i + 1}_azimuthal_angle"] = self.azimuth[i]

        early = (self.turn == 2) & (layout in ("o1+o2+o3", "o4-cartesian", "o4-polar"))
        first = np.where(self.found & (self.turn == 0), 0.5, np.where(self.turn == 1, np.nan, np.inf))
        second = np.where(early, np.inf, np.where(self.found & (self.turn > 0), 0.01, 3.0))
        snr = np.where(self.found, 11.0, 9.0)
        columns = {"mass1_source": self.m1, "mass2_source": self.m2}

        if layout == "table":
            density = masses * self.m1 * np.prod(p_a * p_cosine / 0.5, axis=0) / self.weight
            rows = [
                self.m1,
                self.m2 / self.m1,
                self.z,
                density,
                np.fmin(first, second),
                self.total,
                self.years,
            ]
            header = "mass_1_source,mass_ratio,redshift,prior,far,total_generated,analysis_time_yr"
            table = np.column_stack(np.broadcast_arrays(*rows))
            np.savetxt(path, table, fmt="%.12g", delimiter=",", header=header, comments="")
            return path
        with h5py.File(path, "w") as file:
            file.attrs["total_generated"] = self.total
            if "o4" not in layout:
                columns |= cartesian | {"redshift": self.z, "sampling_pdf": p_cartesian}
                columns |= {"mixture_weight": self.weight, "optimal_snr_net": np.where(early, snr, 20.0)}
                columns |= {"ifar_gstlal": 1 / first, "far_gstlal": first, "far_pycbc_bbh": second}
                if layout == "o3":
                    columns["gps_time"] = np.linspace(1238166018, 1269363618, self.m1.size)
                else:
                    columns["name"] = np.where(early, np.where(self.z < 0.3, b"o1", b"o2"), b"o3")
                for name, column in columns.items():
                    file[f"injections/{name}"] = column
                file["injections"].attrs["analysis_time_s"] = self.years * YEAR
                return path
            if layout == "o4":
                searches = ["cwb-bbh", "gstlal"]
                columns |= cartesian | polar | {"z": self.z, "lnpdraw_z": np.log(p_z)}
                columns["lnpdraw_mass1_source"] = np.log(p_m1)
                columns["lnpdraw_mass2_source_GIVEN_mass1_source"] = np.log(p_m2)
                for i in (0, 1):
                    columns[f"lnpdraw_spin{i + 1}_magnitude"] = np.log(p_a[i])
                    columns[f"lnpdraw_spin{i + 1}_polar_angle"] = np.log(p_cosine[i] * sine[i])
                    columns[f"lnpdraw_spin{i + 1}_azimuthal_angle"] = np.full(self.z.size, -np.log(2 * np.pi))
                file.attrs.update(gps_start=1366933504, gps_end=1366933504 + 23846400, searches=searches)
            else:
                searches = ["o3_gstlal", "o4a_cwb-bbh"]
                spins, density = (cartesian, p_cartesian) if layout == "o4-cartesian" else (polar, p_polar)
                columns |= {"redshift": self.z} | spins
                columns["lnpdraw_" + "_".join(columns)] = np.log(density)
                columns["semianalytic_observed_phase_maximized_snr_net"] = np.where(early, snr, np.nan)
                file.attrs["searches"] = np.array(searches, dtype="S")
            columns |= {f"{searches[0]}_far": first, f"{searches[1]}_far": second, "weights": self.weight}
            file["events"] = compound(columns)
            file.attrs["total_analysis_time"] = self.years * YEAR
        return path
