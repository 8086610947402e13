"""Sections are measured one by one, so each says which version its figures are of, and how."""

import re
from dataclasses import replace

from .plan import ROOT, Plan
from .report import Report


def stamped(report: Report, name: str, plan: Plan) -> Report:
    version = re.findall(r"default_version = '(.*)'", (ROOT / "ashmemo.control").read_text())[0]
    stamp = (f"Version {version}, by "
             f"`bench/run --rounds {plan.rounds} --seconds {plan.seconds:g} {name}`.")
    return replace(report, blocks=[stamp, *report.blocks])
