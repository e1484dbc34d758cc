"""`embnorm calibrate`: a gate's threshold from clean images alone."""

import json
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.options import RATE, Comparing, Reading, Running, argument, option
from embnorm_cli.options import METHOD, READING, Given, require_share
from embnorm_cli.reports.record import SCHEMA
from embnorm_cli.settings import Settings
from embnorm_cli.support.text import number, printable


@grouped(METHOD, READING, without=("profile", "references", "together"))
def calibrate(
    inputs: Annotated[list[Path], argument("GOOD...", "Clean images, or folders of them.")],
    *,
    rate: Annotated[float, RATE] = 0.05,
    out: Annotated[
        Path, option("Gate", "-o --out", "FILE", "The profile to write. Default profile.json.")
    ] = Path("profile.json"),
    given: Given,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Work out from clean images the score above which an image should fail.

    Example: embnorm calibrate good/ --false-alarm-rate 0.05 -o profile.json
    """
    require_share("--false-alarm-rate", rate, example=0.05)
    Settings().updated(given.settings)

    from embnorm_cli.cli.results import asked_by, complete_records
    from embnorm_cli.files.atomic import require_replaceable, write_files
    from embnorm_cli.image.scorer import Alone
    from embnorm_cli.run.choosing import choose, with_weights
    from embnorm_cli.run.discover import images_in
    from embnorm_cli.run.job import DETECT
    from embnorm_cli.run.plan import input_places, plan_jobs
    from embnorm_cli.run.profile import calibrated, sort_out, with_one_value, write_profile

    with running.console() as console:
        asked, monitor = asked_by(given, comparing, reading, running, console), console.monitor
        chosen = choose(asked)
        scorer = Alone(chosen.settings, chosen.ignore, judges=True)
        request = with_weights(asked, scorer.needs_weights)
        files = images_in(inputs, monitor, recursive=reading.recursive, stack=scorer.settings.stack)
        require_replaceable(out, input_places(files, [reading.ignore] if reading.ignore else []))
        jobs = plan_jobs(files, scorer, request, Path(), [])
        records = complete_records(DETECT, jobs, console)
        if again := with_one_value(jobs, records):
            records = complete_records(DETECT, again, console)
        clean, aside = sort_out(records, monitor)
        profile = calibrated(scorer, clean, rate, monitor)
        write_files({out: lambda file: write_profile(file, profile, rate)})
        threshold = profile.settings.threshold or 0
        result = {"schema": SCHEMA, "profile": str(out), "threshold": threshold}
        result |= {"false_alarm_rate": rate, "images": len(clean)}
        console.result(
            json.dumps(result | {"far_out": [record["input"] for record in aside]})
            if console.as_json
            else f"{printable(str(out))}: threshold {number(threshold)} from {len(clean)} clean "
            f"images, for a false-alarm rate of at most {rate:g}"
        )
    return 0
