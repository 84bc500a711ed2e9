"""A real S3 server on loopback: S3Proxy, or MinIO if RESERVOIRD_TEST_MINIO names its program."""

import contextlib
import http.client
import json
import os
import subprocess
import tempfile
import uuid
from pathlib import Path

from obstore.store import S3Store

from tests.support.maven_cache import CACHE, cached, maven
from tests.support.ports import free_port
from tests.support.waiting import wait_until

VERSION = "2.9.0"
BUCKET, KEY_ID, SECRET = "samples", "test-key-id-4711", "test-secret-0815-never-printed"
_JAVA_OPTIONS = ("-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


def _fetch(folder):
    maven(folder, "copy", f"-Dartifact=org.gaul:s3proxy:{VERSION}:jar:jar-with-dependencies", "-DoutputDirectory=jar")
    return folder / "jar"


class S3Server:
    """Has one bucket, which keeps its objects when the server is killed and started again."""

    def __init__(self):
        self.port = free_port()
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self._process = None

    def __enter__(self):
        self._scratch = tempfile.TemporaryDirectory()
        self._folder = Path(self._scratch.name)
        (self._folder / "data" / BUCKET).mkdir(parents=True)
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self._scratch.cleanup()

    def start(self):
        minio = os.environ.get("RESERVOIRD_TEST_MINIO")
        command, variables = self._minio(minio) if minio else self._s3proxy()
        with open(self._folder / "log", "ab") as log:
            self._process = subprocess.Popen(
                command, cwd=self._folder, env=os.environ | variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        wait_until(lambda: self._process.poll() is not None or self._answers(), "the S3 server", 200, 0.1)
        assert self._process.poll() is None, f"the S3 server exited:\n{(self._folder / 'log').read_text()}"

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def send_signal(self, number):
        self._process.send_signal(number)

    def _s3proxy(self):
        # A kill can leave a half-written upload, named KEY-UUID. S3Proxy answers 500 to each listing that meets it.
        for upload in (self._folder / "data").rglob("*-????????-????-????-????-????????????"):
            if upload.is_file():
                upload.unlink()
        properties = {
            "s3proxy.endpoint": self.endpoint,
            "s3proxy.authorization": "aws-v2-or-v4",
            "s3proxy.identity": KEY_ID,
            "s3proxy.credential": SECRET,
            "jclouds.provider": "filesystem-nio2",
            "jclouds.identity": KEY_ID,
            "jclouds.credential": SECRET,
            "jclouds.filesystem.basedir": self._folder / "data",
        }
        (self._folder / "properties").write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        jar = next(cached(CACHE / f"s3proxy-{VERSION}", _fetch).glob("*.jar"))
        return ["java", *_JAVA_OPTIONS, "-jar", jar, "--properties", "properties"], {}

    def _minio(self, program):
        variables = {"ROOT_USER": KEY_ID, "ROOT_PASSWORD": SECRET, "UPDATE": "off", "BROWSER": "off"}
        command = [program, "server", "--address", f"127.0.0.1:{self.port}", self._folder / "data"]
        return command, {f"MINIO_{name}": value for name, value in variables.items()}

    def _answers(self):
        """MinIO answers 503 while it starts."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            try:
                connection.request("GET", f"/{BUCKET}")
                return connection.getresponse().status < 500
            except OSError:
                return False


class Prefix:
    """A place of one test's own in the bucket. Keys are relative to it."""

    def __init__(self, endpoint, name=None):
        self.endpoint = endpoint
        self.name = name or uuid.uuid4().hex[:12]
        self.url = f"s3://{BUCKET}/{self.name}"
        self.store = S3Store(
            BUCKET,
            prefix=self.name,
            config=self.options(),
            client_options={"allow_http": True},
            disable_bulk_delete=True,
        )

    def options(self, **changed):
        options = {"endpoint": self.endpoint, "region": "us-east-1"}
        return options | {"access_key_id": KEY_ID, "secret_access_key": SECRET} | changed

    def output(self, options=None, **settings):
        """An entry for a config's `outputs`."""
        return {"type": "object_store", "url": self.url, "options": self.options(**options or {})} | settings

    def variables(self):
        """For the environment of a command that gets no `options`."""
        return {"AWS_ENDPOINT_URL": self.endpoint, "AWS_ACCESS_KEY_ID": KEY_ID, "AWS_SECRET_ACCESS_KEY": SECRET}

    def keys(self, below=None):
        """S3Proxy lists its folders too, so empty objects are left out unless they are records."""
        found = (each for page in self.store.list(below) for each in page)
        return sorted(each["path"] for each in found if each["size"] or "/records." in each["path"])

    def read(self, key):
        return bytes(self.store.get(key).bytes())

    def read_json(self, key):
        return json.loads(self.read(key))

    def snapshot_ids(self, topic, sampler):
        """Those that have a manifest, oldest first."""
        keys = self.keys(f"{topic}/{sampler}/snapshots")
        return [key.split("/")[-2] for key in keys if key.endswith("/manifest.json")]

    def download(self, folder):
        """Copies every object, as `aws s3 sync` would. Call it while nothing writes."""
        for key in self.keys():
            Path(folder, key).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, key).write_bytes(self.read(key))
        return Path(folder)
