"""inherit.py VENV: if this Python is a virtual environment, let VENV see its packages."""

import sys
import sysconfig
from pathlib import Path

if sys.prefix != sys.base_prefix:
    folder = Path(sysconfig.get_path("purelib", "venv", {"base": sys.argv[1]}))
    line = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})\n"
    (folder / "inherited.pth").write_text(line, encoding="utf-8")
