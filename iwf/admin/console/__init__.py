"""The operator's console: one page that holds all it needs."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files

from attrs import frozen

_STYLES = ("theme", "page", "tables", "dialogs", "alarm", "position", "report", "rehearsal")
# They share one module's scope. Each may use those before it as it loads, and any other later.
_SCRIPTS = (
    "dom",
    "format",
    "api",
    "stream",
    "live",
    "search",
    "holding",
    "table",
    "keyboard",
    "position",
    "sound",
    "desktop",
    "alarm",
    "title",
    "emergencies",
    "overview",
    "lists",
    "radios",
    "blocks",
    "aliases",
    "history",
    "ladder",
    "confirm",
    "actions",
    "report",
    "rehearsal",
    "patches",
    "main",
)


@frozen
class ConsolePage:
    html: bytes
    policy: str
    """The Content-Security-Policy that lets this page run, and nothing else."""


@cache
def page() -> ConsolePage:
    style = "\n".join(_read(f"{name}.css") for name in _STYLES)
    script = "\n".join(_read(f"{name}.js") for name in _SCRIPTS)
    html = _read("page.html").replace("<!-- style -->", f"<style>{style}</style>")
    html = html.replace("<!-- script -->", f'<script type="module">{script}</script>')
    policy = (
        "default-src 'none'",
        f"script-src {_hash(script)}",
        f"style-src {_hash(style)}",
        "connect-src 'self'",
        "img-src data:",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
        # The browser then refuses to read any string as markup.
        "require-trusted-types-for 'script'",
        "trusted-types 'none'",
    )
    return ConsolePage(html.encode(), "; ".join(policy))


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
