"""Results as JUnit XML, which CI servers display."""

import re
from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

from duomap.formats import ALL_STAGES
from duomap_cosim.results import Result

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd]")


def junit(
    results: Sequence[Result],
    sim: str,
    explanation: str,
    not_run: Mapping[str, str],
    facts: Mapping[str, str],
    relaxed: str,
) -> bytes:
    """One case for each test. The first that has failed carries the explanation. `not_run` gives reasons.

    An aim that a test has not reached is a skipped case. `relaxed` has the options that eased the comparison.
    """
    skipped = dict(not_run) | {
        f"{result.test}: {aim}": "not reached" for result in results for aim in result.not_reached
    }
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=f"duomap.{sim}",
        tests=str(len(results) + len(skipped)),
        failures=str(sum(result.failure is not None for result in results)),
        errors="0",
        skipped=str(len(skipped)),
        time=f"{sum(result.seconds for result in results):.3f}",
    )
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in facts.items():
        ElementTree.SubElement(properties, "property", name=name, value=_NOT_XML.sub("?", value))
    for result in results:
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=_group(sim, result.test),
            name=result.test,
            time=f"{result.seconds:.3f}",
        )
        if result.failure:
            message = _NOT_XML.sub("?", result.failure.message)
            element = ElementTree.SubElement(case, "failure", type=result.failure.kind, message=message)
            element.text = _NOT_XML.sub("?", explanation) or message
            explanation = ""
        output = ElementTree.SubElement(case, "system-out")
        output.text = f"{result.tones} tones, {result.mismatches} mismatches" + f", with {relaxed}" * bool(
            relaxed
        )
    for name, reason in skipped.items():
        case = ElementTree.SubElement(suite, "testcase", classname=_group(sim, name), name=name)
        ElementTree.SubElement(case, "skipped", message=reason)
    ElementTree.indent(root)
    text: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return text + b"\n"


def _group(sim: str, test: str) -> str:
    return f"duomap.{sim}.{'stages' if test in ALL_STAGES else 'top'}"
