"""Adaptive control and online estimation on gymnasium environments.

Importing the package registers its environments. Everything else loads on first use, which keeps the import quick.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from adaptsim import metrics, plots, theory
    from adaptsim.certificates import Certificate, certify
    from adaptsim.deblurring import deblur
    from adaptsim.estimators import (
        HOT,
        RLS,
        AdaGrad,
        Adam,
        AffineProjection,
        ContinuousHOT,
        Estimator,
        Frozen,
        GradientDescent,
        GradientFlow,
        GuardedHOT,
        HeavyBall,
        HeavyBallHOT,
        Kalman,
        Nesterov,
        NormalizedGradient,
        Trace,
    )
    from adaptsim.files.tables import read_table
    from adaptsim.identification import Model, identify, load_model
    from adaptsim.report import save_report
    from adaptsim.runner import Result, Scenario, load_result, load_scenario, run_scenario
    from adaptsim.samples import Banded, Convolution, Diagonal, Sample

__version__ = "0.1.0"

__all__ = [
    "HOT",
    "RLS",
    "AdaGrad",
    "Adam",
    "AffineProjection",
    "Banded",
    "Certificate",
    "ContinuousHOT",
    "Convolution",
    "Diagonal",
    "Estimator",
    "Frozen",
    "GradientDescent",
    "GradientFlow",
    "GuardedHOT",
    "HeavyBall",
    "HeavyBallHOT",
    "Kalman",
    "Model",
    "Nesterov",
    "NormalizedGradient",
    "Result",
    "Sample",
    "Scenario",
    "Trace",
    "certify",
    "deblur",
    "identify",
    "load_model",
    "load_result",
    "load_scenario",
    "metrics",
    "plots",
    "read_table",
    "run_scenario",
    "save_report",
    "theory",
]

_MODULES = ("controllers", "envs", "metrics", "plots", "theory")
# The public names that are not estimators, by the module that holds them.
_HOMES = {
    "certificates": ("Certificate", "certify"),
    "deblurring": ("deblur",),
    "files.tables": ("read_table",),
    "identification": ("Model", "identify", "load_model"),
    "report": ("save_report",),
    "runner": ("Result", "Scenario", "load_result", "load_scenario", "run_scenario"),
    "samples": ("Banded", "Convolution", "Diagonal", "Sample"),
}
_ENVIRONMENTS = {
    "Regression": "regression",
    "NesterovHard": "hard",
    "Camera": "camera",
    "Plant": "plant",
    "Adversary": "adversary",
    "Recording": "recording",
    "Loop": "loop",
    "ModelReference": "model_reference",
    "SelfTuning": "self_tuning",
    "WingRock": "wing_rock",
}

# In a checkout, envs/ and scenarios/ stand beside this folder rather than inside it.
if not (Path(__file__).parent / "envs").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

for _name, _module in _ENVIRONMENTS.items():
    gymnasium.register(f"adaptsim/{_name}-v0", entry_point=f"adaptsim.envs.{_module}:{_name}Env")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"adaptsim.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'adaptsim' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "estimators")
    globals()[name] = getattr(import_module(f"adaptsim.{home}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *_MODULES})
