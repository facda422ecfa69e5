"""A test's checks and faults as JUnit XML, for a test rig."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from mimo_cfo.common.settings import as_flags
from mimo_cfo.loopback.outcome import Outcome
from mimo_cfo.loopback.points import carrier
from mimo_cfo.loopback.tables import check_sentence

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NO_VERDICT = ("stopped", "radio_lost", "refused", "inconclusive")
"""These are errors and not failures: they say nothing against the radio."""


def to_junit(outcome: Outcome) -> bytes:
    """A case for each check and each fault, so only a test that passes has no failure or error."""
    root = Element("testsuites")
    suite = _add(root, "testsuite", name=f"mimo-cfo loopback: {outcome.info.name}")
    properties = _add(suite, "properties")
    for name, value in outcome.conditions.to_dict().items():
        if value not in (None, []):
            _add(properties, "property", name=name, value=str(value))
    for check in outcome.checks:
        at = "" if check.frequency_hz is None else f" at {carrier(check.frequency_hz)}"
        case = _add(suite, "testcase", classname="loopback.checks", name=check.name + at)
        message = check_sentence(check)
        if check.inconclusive:
            _add(case, "skipped", message=f"Inconclusive. {message}")
        elif not check.passed:
            _add(case, "failure", message=message)
        _add(case, "system-out").text = message
    for number, fault in enumerate(outcome.faults, 1):
        case = _add(suite, "testcase", classname="loopback.faults", name=f"{number} {fault.cause}")
        kind = "error" if fault.cause in _NO_VERDICT else "failure"
        _add(case, kind, type=fault.cause, message=as_flags(fault.message))
    counted = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for key, tag in counted.items():
        suite.set(key, str(len(list(suite.iter(tag)))))
    indent(root)
    xml: bytes = tostring(root, "utf-8", xml_declaration=True)
    return xml + b"\n"


def _add(parent: Element, tag: str, **attributes: str) -> Element:
    legal = {key: _NOT_IN_XML.sub("\ufffd", text) for key, text in attributes.items()}
    return SubElement(parent, tag, legal)
