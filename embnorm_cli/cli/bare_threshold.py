"""Say which preset --fail-above falls back on, where no --preset or --profile names one."""

from collections.abc import Sequence

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.presets import DEFAULTS, DEFAULTS_UNDER_THRESHOLD, RECIPE_NAMES


class BareThreshold:
    """Warns once for each preset. Which one applies is known only when an image is read."""

    def __init__(self, options: DetectOptions, console: Console) -> None:
        self._console = console
        named = options.method.preset or options.comparing.profile
        pairs = [(DEFAULTS_UNDER_THRESHOLD[kind], newest) for kind, newest in DEFAULTS.items()]
        pairs += [(names[-1], names[0]) for names in RECIPE_NAMES.values()]
        bare = options.gate.threshold is not None and not named
        self._untold = {used: newest for used, newest in pairs if bare and used != newest}

    def tell(self, outcomes: Sequence[Outcome]) -> None:
        """Warn if one of these is the first result of its preset."""
        for used in (one.record.get("settings", {}).get("preset") for one in outcomes):
            if newest := self._untold.pop(used, None):
                self._console.warning(
                    f"--fail-above without --preset uses {used}, whose scores differ from those "
                    f"of a plain run. Add --preset {newest} if the threshold came from a plain "
                    f"run, or --preset {used} to keep these scores."
                )
