"""`dles info`: what a run would understand of each input, from the very code of a run."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from .._chain.channels import channel_names, choosable_axis, listed
from .._chain.filtered import BlockStep
from .._errors import printable
from .._formats.records import as_command, why_unusable
from .._storage.naming import as_place
from ..files._finding import Schedule, find_inputs
from ..files._jobs import Job, describe
from ..files._planning import planned
from ..files._settings import Settings, make_settings

Report = dict[str, Any]


def _facts(step: BlockStep) -> Report:
    """Return the description of an image, as a step takes it."""
    info, channels = step.info, step.bound.channels
    numbers = [each.item() for each in info.nodata]
    nodata = [n if math.isfinite(n) else str(n) for n in numbers]  # JSON has no others
    is_calibrated = any(not each.is_plain or each.unit for each in info.calibrations)
    return {
        "name": info.name,
        "shape": info.shape,
        "dtype": info.dtype.name,
        "axes": info.axes.lower(),
        "values": info.values.value,
        "calibration": [each._asdict() for each in info.calibrations] if is_calibrated else [],
        "channels": channel_names(info, choosable_axis(info)),
        "color": list(channels.color),
        "alpha": channels.alpha,
        "nodata": nodata[0] if len(nodata) == 1 else nodata or None,
        "mask": info.has_mask or channels.is_coverage,
        "scale": {
            n.lower(): {"step": size, "unit": unit} for n, (size, unit) in info.steps().items()
        },
    }


def _report(job: Job, settings: Settings) -> Report:
    """The facts of the first image stand at the top too, since most inputs have only one."""
    try:
        with planned(job._replace(has_its_set=True), settings, job.target.absolute()) as plan:
            facts = [_facts(step) for step in plan.chain.steps[0]]
    except Exception as error:  # one input must not end the list
        return {"path": str(job.source), "refused": describe(error)}
    return {
        "path": str(job.source),
        "kind": plan.opened.kind,
        **{key: value for key, value in facts[0].items() if key != "name"},
        "images": facts,
        "record": plan.opened.record,
        "output": job.format_name,
        "notices": list(dict.fromkeys(plan.notices)),
    }


def _describe_calibration(calibration: Report) -> str:
    if calibration["is_curve"]:
        return "calibrated by a curve"
    return "{scale:g} × stored {offset:+g} {unit}".format(**calibration).strip()


def _describe_image(image: Report) -> Iterator[str]:
    name = f"{image['name']}: " if image["name"] else ""
    yield f"{name}shape {image['shape']}, {image['dtype']}, axes {image['axes']}"
    meanings = dict.fromkeys(map(_describe_calibration, image["calibration"]))
    yield f"values: {'; '.join([image['values'], *meanings])}"
    yield f"channels: {listed(image['channels'])}"
    bands = ", ".join(map(str, image["color"]))
    color = f"bands {bands} are one color" if bands else "none; each band or channel is gray"
    yield f"color: {color}" + (
        "" if image["alpha"] is None else f"; band {image['alpha']} is alpha"
    )
    invalid = [] if image["nodata"] is None else [f"nodata {image['nodata']}"]
    if image["mask"]:
        invalid.append("a mask")
    yield f"invalid pixels: {' and '.join(invalid) or 'no nodata, no mask'}"
    steps = [
        f"{axis} {each['step']:g} {each['unit']}".strip() for axis, each in image["scale"].items()
    ]
    yield f"scale: {', '.join(steps) or 'none'}"


def _describe(report: Report) -> Iterator[str]:
    if "kind" not in report:
        state = "refused" if "refused" in report else "passed_over"
        yield f"{report['path']}: {state.replace('_', ' ')}: {report[state]}"
        return
    yield f"{report['path']}: {report['kind']}"
    if (record := report["record"]) is not None:
        origin = why_unusable(record) or f"{as_command(record)}, from {record['input']['name']}"
        yield f"  made by: {origin}"
    for image in report["images"]:
        yield from (f"  {line}" for line in _describe_image(image))
    yield f"  output: {report['output']}" + ("" if report["notices"] else ", which loses nothing")
    yield from (f"  notice: {text}" for text in report["notices"])


def info(inputs: Sequence[str], as_json: bool, options: dict[str, Any]) -> tuple[str, bool]:
    """Return the text, and whether any input would be refused."""
    given = {"alpha": options.pop("alpha")} if "alpha" in options else {}
    if options.get("join_channels"):
        given["method"] = "projected"
    settings, schedule = make_settings([("closing", given)], **options), Schedule()
    jobs = find_inputs(list(map(as_place, inputs)), schedule)
    reports = [_report(job, settings) for job in jobs]
    reports += [
        {"path": str(path), "refused": describe(error)} for path, error in schedule.failures
    ]
    reports += [{"path": str(path), "passed_over": cause} for path, cause in schedule.passed_over]
    lines = (printable(line) for report in reports for line in _describe(report))
    text = json.dumps(reports, indent=1) if as_json else "\n".join(lines)
    return text, any("refused" in report for report in reports)
