"""Problems whose sensitivities and curve of pf are known, for tests and for a longer check."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import integrate, stats


@dataclass(frozen=True)
class Case:
    inputs: dict
    formula: str
    pf: Callable
    """Of the inputs' tables and a threshold."""
    shares: dict = field(default_factory=dict)

    def derivative(self, name, key):
        step = 1e-4 * self.inputs[name]["std"]
        above, below = (
            self.pf(self.inputs | {name: self.inputs[name] | {key: self.inputs[name][key] + h}}, 0)
            for h in (step, -step)
        )
        return (above - below) / (2 * step)

    def misses(self, result):
        """Each sensitivity's distance from the exact value, in its own standard errors."""
        for row in result.sensitivities:
            name = row["input"]
            exact = {f"dpf_d{key}": self.derivative(name, key) for key in ("mean", "std")}
            exact |= {"share": self.shares[name]} if self.shares else {}
            for key, value in exact.items():
                if row[key] is not None:
                    yield key, (row[key] - value) / row[f"{key}_error"]

    def curve_holds(self, result):
        rows = result.curve or ()
        return [r["low"] <= self.pf(self.inputs, r["threshold"]) <= r["high"] for r in rows]


def table(distribution, mean, std, **more):
    return {"distribution": distribution, "mean": mean, "std": std, **more}


def _linear(inputs, threshold):
    signs = {"r": 1, "s": -1, "t": -1}
    counts = {name: inputs[name].get("size", 1) for name in signs}
    mean = sum(signs[name] * counts[name] * inputs[name]["mean"] for name in signs)
    std = math.sqrt(sum(counts[name] * inputs[name]["std"] ** 2 for name in signs))
    return stats.norm.cdf(threshold, mean, std)


def _two_sided(inputs, threshold):
    a, b = inputs["a"], inputs["b"]
    gap = stats.norm(a["mean"] - b["mean"], math.hypot(a["std"], b["std"]))
    return gap.sf(7 - threshold) + gap.cdf(threshold - 7)


def _log_std(given):
    return math.sqrt(math.log1p((given["std"] / given["mean"]) ** 2))


def frozen(given):
    """By scipy alone, from the textbook relations between moments and parameters."""
    mean, std = given["mean"], given["std"]
    match given["distribution"]:
        case "normal":
            return stats.norm(mean, std)
        case "lognormal":
            return stats.lognorm(
                _log_std(given), scale=mean * math.exp(-(_log_std(given) ** 2) / 2)
            )
        case "gumbel":
            scale = std * math.sqrt(6) / math.pi
            return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
        case "gamma":
            return stats.gamma((mean / std) ** 2, scale=std**2 / mean)
        case "uniform":
            return stats.uniform(mean - math.sqrt(3) * std, math.sqrt(12) * std)


def _r_minus_s(inputs, threshold):
    r, s = frozen(inputs["R"]), frozen(inputs["S"])
    x = np.linspace(r.ppf(1e-14), r.isf(1e-14), 4001)
    return integrate.simpson(
        r.pdf(np.clip(x, x[0] + 1e-9, x[-1] - 1e-9)) * s.sf(x - threshold), x=x
    )


def r_minus_s(r, s, shares=None):
    return Case({"R": r, "S": s}, "R - S", _r_minus_s, shares or {})


_R, _S = table("lognormal", 6, 0.7), table("lognormal", 3, 0.6)
_SHARE_OF_R = _log_std(_R) ** 2 / (_log_std(_R) ** 2 + _log_std(_S) ** 2)

CASES = {
    "linear": Case(
        {"r": table("normal", 20, 2), "s": table("normal", 5, 1.5)}
        | {"t": table("normal", 2, 0.5, size=3)},
        "r - s - sum(t)",
        _linear,
        {"r": 4 / 7, "s": 2.25 / 7, "t": 0.75 / 7},
    ),
    "lognormal": r_minus_s(_R, _S, {"R": _SHARE_OF_R, "S": 1 - _SHARE_OF_R}),
    "two-sided": Case(
        {"a": table("normal", 5.3, 2), "b": table("normal", 5, 1)},
        "7 - abs(a - b)",
        _two_sided,
        {"a": 0.8, "b": 0.2},
    ),
    "gamma-gumbel": r_minus_s(table("gamma", 6, 0.6), table("gumbel", 3, 0.5)),
    "uniform-normal": r_minus_s(table("uniform", 6, 0.8), table("normal", 3, 0.7)),
}
