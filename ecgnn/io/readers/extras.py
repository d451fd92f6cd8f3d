"""How to install the packages of one of ecgnn's extras."""

import re
from contextlib import suppress
from importlib import metadata


def how_to_install(extra: str) -> str:
    """A sentence for an error, which ends with a command that installs an extra in any shell.

    ecgnn is not on PyPI, so the command names the extra's own requirements.
    """
    packages = []
    with suppress(metadata.PackageNotFoundError):
        for requirement in metadata.requires("ecgnn") or []:
            package, _, condition = requirement.partition(";")
            if re.search(rf"extra == ['\"]{extra}['\"]", condition):
                packages.append(f'"{package.strip()}"')
    if not packages:
        return f'Install the {extra} extra, in a clone of ecgnn: pip install ".[{extra}]"'
    return f"Install the {extra} extra: pip install {' '.join(packages)}"
