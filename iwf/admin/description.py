"""The OpenAPI description."""

from functools import cache
from importlib.resources import files

import yaml

from iwf import __version__
from iwf.admin.exchange import ApiCall, ApiResponse, json_answer


async def describe(asked: ApiCall) -> ApiResponse:
    return _description()


@cache
def _description() -> ApiResponse:
    text = files("iwf.admin").joinpath("openapi.yaml").read_text("utf-8")
    document = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    document["info"]["version"] = __version__
    # What is not known is null, and never absent.
    for schema in document["components"]["schemas"].values():
        if "properties" in schema:
            schema["required"] = list(schema["properties"])
    return json_answer(document)
