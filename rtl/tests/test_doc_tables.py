import subprocess
import sys


def test_the_generated_tables_in_the_docs_are_current(root):
    result = subprocess.run(
        [sys.executable, "-m", "scripts.docs.tables", "--check"], cwd=root, capture_output=True
    )
    assert result.returncode == 0, (result.stdout + result.stderr).decode()
