"""The OpenAPI description. `tests.admin.support` also holds each response of the other tests against it."""

from jsonschema import ValidationError
from openapi_spec_validator import OpenAPIV31SpecValidator

from iwf import __version__
from tests.admin.support import ApiCase, description, hold_against_description


class DescriptionTests(ApiCase):
    def test_what_is_served_is_valid_openapi(self):
        served = self.get("openapi.json")
        OpenAPIV31SpecValidator(served).validate()
        self.assertEqual((served, served["info"]["version"]), (description(), __version__))

    def test_routes_parameters_and_bodies_are_the_same_on_both_sides(self):
        def inputs(operation):
            query = {each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"}
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            return query, set(body.get("schema", {}).get("properties", ()))

        described = {
            (method.upper(), path): inputs(operation)
            for path, methods in description()["paths"].items()
            for method, operation in methods.items()
        }
        routes = self.service.admin.api.routes
        served = {
            (each.method, each.path): (set(each.parameters), {*each.switches, *each.values})
            for each in routes
        }
        self.assertEqual(described, served)

    def test_field_on_one_side_only_is_noticed(self):
        for change in (lambda row: row.update(extra=1), lambda row: row.pop("reason")):
            for part in (lambda peer: peer, lambda peer: peer["hops"][0]):
                response = self.request("/api/v1/peers")
                change(part(response.value[0]))
                self.assertRaises(ValidationError, hold_against_description, "GET", "/api/v1/peers", response)
