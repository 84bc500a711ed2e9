"""A fake registry for what Apicurio lacks: Confluent's contexts, Redpanda's ACLs and an OAuth issuer."""

import base64
import json
import uuid
from urllib.parse import parse_qsl, unquote

from tests.support.registry_proxy import RegistryProxy

_FORBIDDEN = 403, {"error_code": 403, "message": "Forbidden (missing required ACLs)"}


def _split(subject):
    context, colon, name = subject.rpartition(":")
    return context + colon, name


class HostedRegistry(RegistryProxy):
    """Use it in a `with`. It holds one version under each subject."""

    def __init__(self):
        super().__init__("http://unused")
        self.subjects = {}
        self.has_acls = False  # then an id that does not exist is forbidden
        self.forbidden = set()  # subjects
        self.names_subject = True  # in the answer for an id, as newer registries do
        self.failures = []  # the statuses of the next answers
        self.client = None  # or the ID:SECRET for which /token gives the token that all other routes demand
        self.tokens, self.token_life = [], 3600

    def add(self, subject, number, shape, references=()):
        references = [{"name": name, "subject": name, "version": 1} for name in references]
        self.subjects[subject] = {"id": number, "schema": json.dumps(shape), "references": references}

    def answer(self, method, path, headers, body):
        self.requests.append(path)
        if self.failures:
            return self.failures.pop(0), b"busy"
        path, _, query = path.partition("?")
        if path == "/token":
            status, found = self._token(headers["Authorization"], dict(parse_qsl(body.decode())))
        elif self.client and headers["Authorization"] not in [f"Bearer {token}" for token in self.tokens[-1:]]:
            status, found = 401, {"error_code": 401, "message": "Unauthorized"}
        else:
            status, found = self._route(list(map(unquote, path.split("/")[1:])), dict(parse_qsl(query)).get("subject"))
        return status, json.dumps(found).encode()

    def _token(self, authorization, form):
        given = base64.b64decode(authorization.split()[1]).decode()
        if given != self.client or form["grant_type"] != "client_credentials":
            return 401, {"error": "invalid_client", "error_description": f"{given} is wrong"}
        self.tokens.append(f"token-{len(self.tokens)}-{form.get('scope')}")
        return 200, {"access_token": self.tokens[-1], "token_type": "Bearer", "expires_in": self.token_life}

    def _route(self, steps, subject):
        match steps:
            case ["contexts", context, "subjects", name, *rest]:
                return self._route(["subjects", name if name.startswith(":.") else f":{context}:{name}", *rest], None)
            case ["contexts", context, "schemas", "ids", number, *rest]:
                owners = [each for each in self._owners(int(number)) if _split(each)[0] == f":{context}:"]
                if owner := next((each for each in owners if subject in (None, each, _split(each)[1])), None):
                    return self._route(["schemas", "ids", number, *rest], owner)
            case ["subjects"]:
                return 200, sorted(set(self.subjects) - self.forbidden)
            case ["contexts"]:
                return 200, sorted({_split(each)[0].strip(":") or "." for each in self.subjects})
            case ["subjects", name, "versions", "1"] if name in self.subjects:
                return 200, self.subjects[name] | {"subject": name, "version": 1}
            case ["schemas", "guids", guid, *rest]:  # here a GUID is the id as a 128-bit number
                owners = self._owners(uuid.UUID(guid).int)
                places = [{"context": _split(each)[0].strip(":") or ".", "id": uuid.UUID(guid).int} for each in owners]
                return 200, places if rest else self.subjects[owners[0]]
            case ["schemas", "ids", number, *rest]:
                owners = self._owners(int(number))
                named = [each for each in owners if subject in (each, _split(each)[1])]
                owner = next(iter(named or [each for each in owners if not _split(each)[0]]), None)
                if owner in self.forbidden or (self.has_acls and not (named if subject else owner)):
                    return _FORBIDDEN
                if owner and rest:
                    return 200, [{"subject": owner, "version": 1}]
                if owner:
                    return 200, self.subjects[owner] | ({"subject": owner} if subject and self.names_subject else {})
        return 404, {"error_code": 40403, "message": "Schema not found"}

    def _owners(self, number):
        return [subject for subject, each in self.subjects.items() if each["id"] == number]
