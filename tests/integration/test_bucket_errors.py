"""Each way in which a store can refuse has its own message, and none holds a secret."""

import pytest

from reservoird.common.errors import Unavailable
from reservoird.config.bucket_settings import BucketUrl, Endpoint, StoreOptions
from reservoird.config.values import Secret
from reservoird.outputs.bucket import Bucket
from tests.support.ports import free_port
from tests.support.s3 import KEY_ID, SECRET
from tests.support.s3_proxy import error, faulty_store


def client(bucket, url=None, endpoint=None, key_id=KEY_ID, secret=SECRET, **options):
    keys = {"access_key_id": Secret(key_id), "secret_access_key": Secret(secret)}
    options = StoreOptions(endpoint=Endpoint(endpoint or bucket.endpoint), **keys, **options)
    return Bucket(BucketUrl.parse(url or bucket.url), options)


def failure(client):
    with pytest.raises(Unavailable) as raised:
        client.try_writing()
    message = str(raised.value)
    assert KEY_ID not in message and SECRET not in message and "\n" not in message
    return message


def is_conditional(request):
    return "If-Match" in request.headers or "If-None-Match" in request.headers


def test_a_good_store_is_left_as_it_was(bucket):
    client(bucket).try_writing()
    assert bucket.keys() == []


def test_wrong_settings(bucket):
    assert "does not know the access key" in failure(client(bucket, key_id=f"{KEY_ID}x"))
    assert "the secret key is wrong" in failure(client(bucket, secret=f"{SECRET}x"))
    assert 'the bucket "absent" does not exist' in failure(client(bucket, url="s3://absent/x"))
    assert "connection was refused" in failure(client(bucket, endpoint=f"http://127.0.0.1:{free_port()}"))
    assert "may need http://" in failure(client(bucket, endpoint=bucket.endpoint.replace("http", "https")))
    assert "cannot read the certificate /absent.pem" in failure(client(bucket, root_certificate="/absent.pem"))


def test_a_missing_bucket_is_not_taken_for_a_missing_object(bucket):
    assert client(bucket).get("absent") is None
    with pytest.raises(Unavailable, match='the bucket "absent" does not exist'):
        client(bucket, url="s3://absent").get("absent")


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (error(503, "SlowDown"), "is unavailable: it answered 503 SlowDown"),
        (
            error(403, "AccessDenied"),
            "access is denied (403 AccessDenied); check the access key",
        ),
        (error(403, "SignatureDoesNotMatch", f"Credential={KEY_ID}"), "the secret key is wrong"),
        (
            error(403, "AccessDenied", f"User: {KEY_ID} is not authorized to perform: kms:GenerateDataKey on resource"),
            "and that it has kms:GenerateDataKey",
        ),
        (error(400, "ExpiredToken"), "the session token has expired"),
        (error(400, "AuthorizationHeaderMalformed"), "is not in the region us-east-1"),
        (error(301, "PermanentRedirect"), "is not in the region us-east-1"),
        (error(400, "XMinioStorageFull", KEY_ID), "answered 400 XMinioStorageFull"),
        ((404, {}, b"<html>Not here</html>"), "answered 404; check that the endpoint"),
        ((400, {}, b"Client sent an HTTP request to an HTTPS server."), "its endpoint needs https://"),
        ((200, {}, b"<html>Welcome</html>"), "check that the endpoint"),
    ],
)
def test_answers_of_a_store(bucket, answer, said):
    with faulty_store(bucket.endpoint, lambda *_: answer) as endpoint:
        assert said in failure(client(bucket, endpoint=endpoint))


@pytest.mark.parametrize(
    "answer",
    [
        lambda request, forward: error(501, "NotImplemented") if is_conditional(request) else forward(),
        lambda request, forward: (200, {"ETag": '"1"'}, b"") if "If-Match" in request.headers else forward(),
        lambda request, forward: (200, {"ETag": '"1"'}, b"") if "If-None-Match" in request.headers else forward(),
        lambda request, forward: error(412, "PreconditionFailed") if "If-Match" in request.headers else forward(),
    ],
    ids=["refuses", "ignores If-Match", "ignores If-None-Match", "never matches"],
)
def test_a_store_without_conditional_puts(bucket, answer):
    with faulty_store(bucket.endpoint, answer) as endpoint:
        assert "does not support conditional puts" in failure(client(bucket, endpoint=endpoint))
    assert bucket.keys() == []


def test_a_conditional_put_is_sent_again_if_its_connection_broke(bucket):
    broken = []

    def answer(request, forward):
        return forward() if broken else broken.append(request)

    with faulty_store(bucket.endpoint, answer) as endpoint:
        assert client(bucket, endpoint=endpoint).put_if("key", b"content", None)
    assert broken and bucket.read("key") == b"content"


def test_a_lost_answer_is_not_taken_for_a_store_without_conditional_puts(bucket):
    lost = []

    def answer(request, forward):
        return lost.append(forward()) if is_conditional(request) and not lost else forward()

    with faulty_store(bucket.endpoint, answer) as endpoint:
        client(bucket, endpoint=endpoint).try_writing()
    assert lost and bucket.keys() == []


def test_a_missing_permission_is_named(bucket):
    def answer(request, forward):
        return error(403, "AccessDenied") if request.command == "DELETE" else forward()

    with faulty_store(bucket.endpoint, answer) as endpoint:
        assert failure(client(bucket, endpoint=endpoint)).endswith("s3:DeleteObject")


def test_options_win_over_every_variable(bucket, monkeypatch):
    dead = f"http://127.0.0.1:{free_port()}"
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN"):
        monkeypatch.setenv(f"AWS_{name}", "of-another-account")
    for name in ("ENDPOINT", "ENDPOINT_URL", "ENDPOINT_URL_S3"):
        monkeypatch.setenv(f"AWS_{name}", dead)
    tokens = set()

    def answer(request, forward):
        tokens.add(request.headers["x-amz-security-token"])
        return forward()

    with faulty_store(bucket.endpoint, answer) as endpoint:
        client(bucket, endpoint=endpoint).try_writing()
    assert tokens == {None}


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("AWS_SECRET_ACCESS_KEY", f"{SECRET}\n", "AWS_SECRET_ACCESS_KEY has a line break"),
        ("AWS_SECRET_ACCESS_KEY", "", "set both"),
        ("AWS_ENDPOINT_URL", "127.0.0.1:9000", "AWS_ENDPOINT_URL is wrong"),
        ("AWS_ENDPOINT_URL", f"http://user:{SECRET}@127.0.0.1:9000", "AWS_ENDPOINT_URL is wrong"),
        ("AWS_REGION", "eu west", "AWS_REGION is wrong"),
    ],
)
def test_a_wrong_variable_is_named(bucket, monkeypatch, name, value, said):
    for variable in (bucket.variables() | {name: value}).items():
        monkeypatch.setenv(*variable)
    assert said in failure(Bucket(BucketUrl.parse(bucket.url)))
