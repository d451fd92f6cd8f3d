"""How to install the packages of one of ecgnn's extras."""

import re
from contextlib import suppress
from importlib import metadata


def how_to_install(extra: str) -> str:
    """The remedy for a missing package, for an error message.

    ecgnn is not on PyPI, so the command names the extra's own requirements.

    Parameters
    ----------
    extra : str
        Its name, such as ``review``.

    Returns
    -------
    str
        A sentence that ends with a command, quoted for any shell.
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
