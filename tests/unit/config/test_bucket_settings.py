"""The settings of an `object_store` output: what is refused, and that no message holds a key."""

import pytest

from reservoird.common.errors import UsageError
from reservoird.config import extras
from reservoird.config.loader import load

SECRET = "wJalrXUtnFEMI"


@pytest.fixture
def outputs_of(tmp_path):
    def outputs_of(*outputs):
        lines = [f"  out{number}: {{{output}}}" for number, output in enumerate(outputs)]
        topics = "topics: [{name: t, samplers: {s: {type: uniform, size: 1}}}]"
        (tmp_path / "c.yaml").write_text("\n".join(["kafka: {bootstrap.servers: unused}", topics, "outputs:", *lines]))
        return list(load(tmp_path / "c.yaml", lambda *_: None).outputs.values())

    return outputs_of


def bucket(url="s3://b/p", options=""):
    return f"type: object_store, url: '{url}', options: {{{options}}}"


@pytest.mark.parametrize(
    ("url", "prefix"), [("s3://b", ""), ("s3://b/", ""), ("S3://b//x/y/", "x/y"), ("s3://b/a b/%41@c", "a b/%41@c")]
)
def test_urls(outputs_of, url, prefix):
    (output,) = outputs_of(bucket(url))
    assert (output.url.bucket, output.url.prefix) == ("b", prefix)


@pytest.mark.parametrize(
    ("output", "said"),
    [
        ("type: object_store", '"url" is required'),
        (bucket("bucket/prefix"), "expected s3://BUCKET/PREFIX"),
        (bucket("https://b.s3.example.com/p"), "expected s3://BUCKET/PREFIX"),
        (bucket(f"s3://id:{SECRET}@b/p"), "do not go in the URL"),
        (bucket(f"s3://id:{SECRET}/more@b/p"), "do not go in the URL"),
        (bucket(f"s3://b/p?secret={SECRET}"), "do not go in the URL"),
        (bucket("s3:///p"), "a bucket's name"),
        (bucket("s3://b/../p"), 'no part that is "." or ".."'),
        (bucket("s3://b/{topic}"), "nothing is filled in"),
        (bucket(options="endpoint: 'localhost:9000'"), "expected https://HOST"),
        (bucket(options=f"endpoint: 'http://id:{SECRET}@localhost'"), "no user or password"),
        (bucket(options="endpoint: 'http://localhost', allow_http: false"), "starts with http://"),
        (bucket(options=f"secret_access_key: {SECRET}"), "give both"),
        (bucket(options=f'access_key_id: id, secret_access_key: "{SECRET}\\n"'), "has a line break"),
        (bucket(options=f"secret_key: {SECRET}"), 'did you mean "secret_access_key"'),
        (bucket(options=f"secret_access_key={SECRET}"), 'unknown setting "secret_access_key"'),
        (bucket(options=f"access_key_id {SECRET}"), 'unknown setting "access_key_id"'),
        (bucket(options="region: eu west"), "the name of a region"),
        (f"{bucket()}, typed: true", 'add "format: parquet"'),
        ("type: file, typed: true", 'add "format: parquet"'),
    ],
)
def test_mistakes(outputs_of, output, said):
    with pytest.raises(UsageError) as raised:
        outputs_of(output)
    assert said in str(raised.value) and SECRET not in str(raised.value)


def test_two_outputs_need_two_places(outputs_of):
    outputs_of(bucket(), bucket("s3://b/q"), bucket(options="endpoint: 'http://localhost'"))
    with pytest.raises(UsageError, match='is also the URL of "out0"'):
        outputs_of(bucket(), bucket("s3://b/p/"))


def test_keys_do_not_print_and_a_certificate_is_beside_the_config(outputs_of, tmp_path):
    (output,) = outputs_of(bucket(options=f"access_key_id: id, secret_access_key: {SECRET}, root_certificate: ca.pem"))
    assert SECRET not in repr(output) and output.options.root_certificate == str(tmp_path / "ca.pem")


def test_the_extra_is_named(outputs_of, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: name != "obstore")
    with pytest.raises(UsageError, match=r"pip install '.\[s3\]'"):
        outputs_of(bucket())
