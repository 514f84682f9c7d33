"""The routes and fields of the OpenAPI description. `tests.admin` holds every response against that."""

import json

from tests.admin.support import ApiCase
from tests.released.pins import assert_kept

PROSE = ("description", "summary")
SETS = ("enum", "required", "oneOf", "security")


def flattened(path, value, is_names=False):
    if isinstance(value, dict) and value:
        if value.get("maximum") == 2**53 - 1:
            # Only a number that JavaScript would round has become a string. All others are as released.
            kinds = [kind for kind in value["type"] if kind != "string"]
            value = {**value, "type": kinds if kinds[1:] else kinds[0]}
        for key, item in value.items():
            if key == "parameters" and not is_names:
                for each in item:
                    yield from flattened(f"{path} parameter {each['name']}", each)
                    if each.get("required"):
                        yield f"{path} requires {each['name']}"
            elif key in SETS and isinstance(item, list):
                yield from (f"{path} {key}: {json.dumps(each)}" for each in item)
            elif is_names or key not in PROSE:
                yield from flattened(f"{path} {key}", item, key == "properties" and not is_names)
    else:
        yield f"{path}: {json.dumps(value)}"


class HttpTests(ApiCase):
    def test_routes_and_fields(self):
        document = self.get("openapi.json")
        lines = list(flattened("all", {"security": document["security"]}))
        for path, methods in document["paths"].items():
            for method, operation in methods.items():
                route, body = f"{method.upper()} {path}", operation.get("requestBody", {})
                lines += [f"{route}: route", *flattened(route, operation)]
                for media in body.get("content", {}).values():
                    lines += [f"{route} requires {name}" for name in media["schema"].get("required", ())]
        for section, components in document["components"].items():
            lines += flattened(section, components, is_names=True)
        assert_kept(self, "http.txt", lines)
