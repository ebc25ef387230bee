"""Stream addresses, and how to print them without their passwords."""

import re

HIDDEN = "***"
# Many cameras take the password as a parameter, after a ? or in the path.
_PARAMETER = re.compile(r"(?i)((?:pas|pwd|pw|token|key|secret|auth|sig|cred)[\w-]{0,24}=)[^&]*")


def scheme(source: str) -> str | None:
    """The lower-case scheme of a URL, and None for anything else."""
    found = re.match(r"([A-Za-z][A-Za-z0-9+.-]+)://", source)
    return found[1].lower() if found else None


def redact(text: str) -> str:
    """An address, even a mistyped one, or a message that quotes one, without its secrets."""
    found = re.match(r"[^@]*?(:/+|//)", text)
    head, rest = (found[0], text[found.end() :]) if found else ("", text)
    # People leave @, / and # unescaped in passwords, so everything up to the last @ goes.
    login, at, place = rest.rpartition("@")
    if at and (head or ":" in login):
        if _PARAMETER.search(login):  # That @ may be inside a parameter's value.
            place = re.sub(r"^[^&]*", "", place)
        rest = f"{HIDDEN}@{place}"
    return head + _PARAMETER.sub(rf"\1{HIDDEN}", rest)
