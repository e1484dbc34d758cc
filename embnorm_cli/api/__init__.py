"""The public Python names."""

from embnorm_cli.api.comparison import Comparison, compare
from embnorm_cli.api.detector import Detection, detect
from embnorm_cli.api.model import Model, fit
from embnorm_cli.api.norm import embedding_norm
from embnorm_cli.findings.regions import Region

__all__ = [
    "Comparison",
    "Detection",
    "Model",
    "Region",
    "compare",
    "detect",
    "embedding_norm",
    "fit",
]
