"""Hands a module's source to MyHDL, to convert or to simulate. Only MyHDL's public interface is used."""

import linecache
import re
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from myhdl import ToVerilogWarning, toVerilog

from duomap_rtl.kit.assertions import assertions
from duomap_rtl.kit.layout import laid_out
from duomap_rtl.kit.module import Module
from duomap_rtl.kit.source import KEPT, Source

# MyHDL's converter is one global object. It also inspects the whole call stack for each process,
# which in a thread of its own is short.
_CONVERTER = ThreadPoolExecutor(1)


def to_verilog(module: Module, prefix: str = "duomap", header: str = "") -> str:
    """The text of one module. Its children appear as instances. Any warning from MyHDL is an error."""
    source = Source(module, prefix)
    text = _CONVERTER.submit(_convert, module, source, f"{prefix}_{module.name}", header).result()
    text = laid_out(text, {name: wire.form for wire, name in source.names.items() if wire.form})
    text = re.sub(rf"(?m)^(?=always .* begin: \w+_{KEPT}$)", "(* keep *) ", text, flags=re.IGNORECASE)
    body = re.sub(r"(?m)^`timescale .*\n", r"\g<0>`default_nettype none\n", text).removesuffix("endmodule\n")
    # The file that is compiled next may rely on the default.
    return f"{body}{assertions(module, source.names, prefix)}endmodule\n\n`default_nettype wire\n"


def elaborated(module: Module, source: Source) -> tuple[Any, dict[str, Any]]:
    """The MyHDL block, and its ports' signals by name. Only Verilog can simulate its instances."""
    # MyHDL reads each process back from its file. This one exists only in Python's cache of source lines.
    file, scope = "/duomap/generated.py", dict[str, Any]()
    linecache.cache[file] = (len(source.text), None, source.text.splitlines(keepends=True), file)
    exec(compile(source.text, file, "exec"), scope)
    ports = {port.name: scope["vector"](port.span.width) for port in module.inputs + module.ported_outputs}
    return scope["logic"](*ports.values()), ports


def _convert(module: Module, source: Source, name: str, header: str) -> str:
    top, _ = elaborated(module, source)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", ToVerilogWarning)
        toVerilog.name, toVerilog.directory, toVerilog.header = name, folder, header
        toVerilog.no_myhdl_header = toVerilog.no_testbench = True
        try:
            toVerilog(top)
        finally:
            toVerilog.directory = None
        return Path(folder, f"{name}.v").read_text("utf-8")
