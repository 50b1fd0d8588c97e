"""Writing JUnit XML, which CI servers show as a list of passed and failed tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from mttune.report.formats import replace_unprintable


@dataclass(frozen=True)
class JunitCase:
    """One test. A CI server follows it from run to run by its name, which must not vary."""

    name: str
    failed: bool
    message: str  # one line, shown only for a failure
    details: str


def junit_document(cases_by_suite: Mapping[str, Sequence[JunitCase]]) -> str:
    """Return a JUnit XML document. A suite `x` is named "mttune x", and its class "mttune.x"."""
    root = ElementTree.Element("testsuites")
    for name, cases in cases_by_suite.items():
        suite = ElementTree.SubElement(root, "testsuite", name=f"mttune {name}")
        for case in cases:
            element = ElementTree.SubElement(
                suite, "testcase", classname=f"mttune.{name}", name=case.name
            )
            if case.failed:
                outcome = ElementTree.SubElement(element, "failure", message=case.message)
            else:
                outcome = ElementTree.SubElement(element, "system-out")
            outcome.text = case.details

    for element in (root, *root):
        element.set("tests", str(len(element.findall(".//testcase"))))
        element.set("failures", str(len(element.findall(".//failure"))))
        element.set("errors", "0")
    ElementTree.indent(root)
    xml = ElementTree.tostring(root, encoding="unicode")
    return replace_unprintable(f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}\n')
