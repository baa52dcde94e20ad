"""R packages made for a test."""

import subprocess

from ltdr_bridge.backends.r import requirements


def rscript_path():
    return requirements.r_home() / "bin" / "Rscript"


def fake_package(library, name, version, code):
    """Install an R package that exports what `code` defines."""
    source = library.parent / "sources" / name
    (source / "R").mkdir(parents=True)
    library.mkdir(exist_ok=True)
    (source / "DESCRIPTION").write_text(f"Package: {name}\nVersion: {version}\n")
    (source / "NAMESPACE").write_text('exportPattern(".")\n')
    (source / "R" / "code.R").write_text(f"is_fake <- TRUE\n{code}\n")
    install = [requirements.r_home() / "bin" / "R", "CMD", "INSTALL", "--no-test-load", "--no-byte-compile"]
    subprocess.run([*install, "-l", library, source], check=True, capture_output=True)
