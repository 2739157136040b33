"""No module imports itself by way of others. Imports inside functions, and those for types alone, count."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def test_there_is_no_import_circle():
    graph = grimp.build_graph("duomap", "duomap_rtl", "duomap_cosim", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # The package's lazy exports are in the graph too, through their imports for type checkers.
    assert "duomap.config" in imports["duomap"]
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(f"an import circle: {' -> '.join(reversed(error.args[1]))}", pytrace=False)
