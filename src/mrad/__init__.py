"""Multiresolution anomaly detection for network traffic with long memory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from mrad._base.errors import (
        FitWarning,
        InputError,
        InputWarning,
        MradError,
        MradWarning,
        ParameterError,
        StateError,
        StationarityWarning,
    )
    from mrad.detection.pipeline import detect
    from mrad.fleet.pipeline import detect_all
    from mrad.inputs.reading import read
    from mrad.monitor.monitor import Monitor
    from mrad.noise.fractional import fbm, fgn
    from mrad.noise.hurst import HurstEstimate, estimate_hurst
    from mrad.paper import theory
    from mrad.paper.metrics import error_rates
    from mrad.paper.outliers import OutlierMap, outlier_map
    from mrad.paper.thresholds import threshold
    from mrad.results.alert import Alert
    from mrad.results.detection import Detection, Verdict
    from mrad.results.event import Attribution, Culprit, Diagnosis, Event
    from mrad.results.findings import Findings
    from mrad.results.incident import Incident
    from mrad.series import Series, Traffic
    from mrad.series.clock import Clock

__all__ = [
    "Alert",
    "Attribution",
    "Clock",
    "Culprit",
    "Detection",
    "Diagnosis",
    "Event",
    "Findings",
    "FitWarning",
    "HurstEstimate",
    "Incident",
    "InputError",
    "InputWarning",
    "Monitor",
    "MradError",
    "MradWarning",
    "OutlierMap",
    "ParameterError",
    "Series",
    "StateError",
    "StationarityWarning",
    "Traffic",
    "Verdict",
    "detect",
    "detect_all",
    "error_rates",
    "estimate_hurst",
    "fbm",
    "fgn",
    "outlier_map",
    "read",
    "theory",
    "threshold",
]

# Names load on first use, so that `mrad --help` does not wait for NumPy and Numba.
_HOMES = {
    "series.clock": ["Clock"],
    "results.event": ["Attribution", "Culprit", "Diagnosis", "Event"],
    "detection.pipeline": ["detect"],
    "results.detection": ["Detection", "Verdict"],
    "results.findings": ["Findings"],
    "results.incident": ["Incident"],
    "fleet.pipeline": ["detect_all"],
    "_base.errors": [name for name in __all__ if name.endswith(("Error", "Warning"))],
    "inputs.reading": ["read"],
    "results.alert": ["Alert"],
    "monitor.monitor": ["Monitor"],
    "noise.fractional": ["fbm", "fgn"],
    "noise.hurst": ["HurstEstimate", "estimate_hurst"],
    "paper.metrics": ["error_rates"],
    "paper.outliers": ["OutlierMap", "outlier_map"],
    "paper.thresholds": ["threshold"],
    "series": ["Series", "Traffic"],
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("mrad.paper.theory")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"mrad.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'mrad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
