"""Configs as editors and git leave them."""

import pytest

from duomap import Config, InputError
from duomap.files.text import read_lines, read_text

TEXT = '# réglages\nbase = "small"\nmax_qam = "QPSK"\n\n[formats.u]\nrounding = "floor"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, newline):
    path = tmp_path / "mon réglage.toml"
    path.write_bytes(TEXT.rstrip().replace("\n", newline).encode(encoding))
    assert read_text(path) == "\n".join(read_lines(path)) == TEXT.rstrip()
    assert Config.load(path) == Config.load("small").replace({"max_qam": 4, "u.rounding": "floor"})


@pytest.mark.parametrize("encoding", ["cp1252", "gbk"])
def test_an_old_code_page_is_harmless_in_a_comment_and_refused_elsewhere(tmp_path, encoding):
    path = tmp_path / "old.toml"
    path.write_bytes(TEXT.encode(encoding))
    assert Config.load(path).max_qam == 4
    path.write_bytes(TEXT.replace("max_qam", "max_qém").encode(encoding))
    with pytest.raises(InputError, match="line 3"):
        Config.load(path)


def test_no_break_spaces_from_a_web_page(tmp_path):
    (tmp_path / "pasted.toml").write_text(TEXT.replace(" ", "\N{NO-BREAK SPACE}"), "utf-8")
    assert Config.load(tmp_path / "pasted.toml").max_qam == 4


def test_limits(tmp_path):
    (tmp_path / "long").write_text("0" * 100)
    with pytest.raises(InputError, match="limit of 50"):
        read_text(tmp_path / "long", max_bytes=50)
    with pytest.raises(InputError, match="limit of 50"):
        list(read_lines(tmp_path / "long", max_line=50))
