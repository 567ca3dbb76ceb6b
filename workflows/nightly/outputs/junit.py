"""A night as JUnit XML. A regression is a failure, and what could not be told is an error."""

from collections import defaultdict
from xml.etree import ElementTree

from workflows.nightly.record import Finding, Night, subject
from workflows.nightly.verdict.judgement import Judgement
from workflows.render.console import printable

_TAGS = {"regression": "failure", "inconclusive": "error"}
_COMPLETENESS = "every point was measured and compared"


def _element(parent: ElementTree.Element, tag: str, text: str = "", **attributes: str) -> ElementTree.Element:
    """XML has no way to write most control characters, which a name or an encoder's last words may hold."""
    element = ElementTree.SubElement(parent, tag, {name: printable(value) for name, value in attributes.items()})
    element.text = printable(text) or None
    return element


def _case_name(finding: Finding) -> str:
    if finding.variant is None:
        return _COMPLETENESS
    return subject(finding.label, finding.variant, finding.metric or finding.kind)


def junit_xml(night: Night, judgement: Judgement) -> bytes:
    outcomes = {subject(curve.label, curve.variant, curve.metric): curve.status for curve in judgement.curves}
    outcomes |= {subject(time.label, time.variant, f"{time.stage}_time"): time.status for time in judgement.times}
    findings = defaultdict(list)
    for finding in judgement.findings:
        findings[_case_name(finding)].append(finding)

    root = ElementTree.Element("testsuites")
    name = f"evalpipe.nightly.{night.study}"
    suite = _element(root, "testsuite", name=name, timestamp=f"{night.time:%Y-%m-%dT%H:%M:%S}")
    for case_name in dict.fromkeys([_COMPLETENESS, *outcomes, *findings]):
        case = _element(suite, "testcase", classname=name, name=case_name)
        own = findings[case_name]
        text = "\n".join(map(str, own))
        if own and own[0].level in _TAGS and night.verdict != "accepted":
            _element(case, _TAGS[own[0].level], text, message=str(own[0]), type=own[0].kind)
        elif outcomes.get(case_name) == "skipped":
            _element(case, "skipped", message=text)
        elif own:
            _element(case, "system-out", text)
    for attribute, tag in {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}.items():
        suite.set(attribute, str(len(list(suite.iter(tag)))))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
