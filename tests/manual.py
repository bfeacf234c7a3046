"""Runs the Python blocks of a page in order. A text block after one is what it must print.

As a script it needs only the package: python tests/manual.py README.md
"""

import doctest
import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
LOOSE = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_page(page):
    """Returns the number of blocks run."""
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    examples = list(EXAMPLE.finditer(text))
    for example in examples:
        line = text.count("\n", 0, example.start(1))
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile("\n" * line + example[1], str(page), "exec"), names)
        matches = doctest.OutputChecker().check_output(example[2] or "", printed.getvalue(), LOOSE)
        assert matches, f"{page}:{line} printed\n{printed.getvalue()}"
    return len(examples)


if __name__ == "__main__":
    print(f"{run_page(Path(sys.argv[1]))} examples print what the page says")
