"""The snippets of docs/tables.md, on snapshots that the product wrote."""

# ruff: noqa: F811  (the imported fixture is named again as an argument)

import json

import duckdb
import pytest
import yaml
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from tests.support import schemas
from tests.support.all_field_types import AVRO, AVRO_VALUE
from tests.support.apicurio import registry  # noqa: F401
from tests.support.cli import run_cli
from tests.support.engine import HOUR, MIDNIGHT, message
from tests.support.kafka import Record
from tests.support.manual import run_python, snippet, write_samples
from tests.support.schemas import Serdes
from tests.support.workspace import entry, uniform

PAGE = "docs/tables.md"
CONFIG = yaml.safe_load(snippet(PAGE, "yaml"))
HOURLY = CONFIG["topics"][0]["samplers"]["hourly"]
TYPED = {name: CONFIG["outputs"]["disk"][name] for name in ("format", "typed")}
LARGE_ID = 2**62 + 1
HOURS = 31 * 24


def order(hour):
    """Hour 0 has the narrowest types, since a reader that trusts the first file would use them for all."""
    value = {
        "id": LARGE_ID + hour,
        "country": "DE",
        "amount": 2.5 if hour == 1 else 3,
        "note": None if hour in (0, 9) else "n",
        "customer": {"id": None if hour == 0 else LARGE_ID},
        "items": [] if hour == 0 else [{"sku": "s"}],
    }
    return value | ({"coupon": "SAVE"} if hour >= 5 else {})


def values(hour):
    """Hour 3 has no JSON at all."""
    return [b"plain text", None] if hour == 3 else [order(hour), {"country": "NO"}, b"plain text", None]


ORDERS = [order(hour) for hour in range(HOURS) if hour != 3]
TOTAL = sum(each["amount"] for each in ORDERS)


def write_hours(values_by_hour):
    timed = [(value, MIDNIGHT + hour * HOUR) for hour, some in enumerate(values_by_hour) for value in some]
    messages = [message(offset, value, time, b"007") for offset, (value, time) in enumerate(timed)]
    write_samples("samples", "orders/hourly", HOURLY, messages, **TYPED)


@pytest.fixture
def database():
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        yield connection


def check_in_duckdb(database):
    hourly = database.sql(snippet(PAGE, "sql", "GROUP BY")).select("epoch_ms(window_start), amount").fetchall()
    assert hourly == [(MIDNIGHT + (each["id"] - LARGE_ID) * HOUR, each["amount"]) for each in ORDERS]
    found = database.sql("SELECT value FROM orders WHERE key = '007' AND value.id > 0 ORDER BY timestamp").fetchall()
    assert [value for (value,) in found] == [{"coupon": None} | each for each in ORDERS]
    assert database.sql("SELECT count(DISTINCT snapshot), count(value_raw) FROM orders").fetchall() == [(HOURS, HOURS)]


def check_in_frames(capsys):
    month = snippet(PAGE, "python", "duckdb.read_parquet")
    for library in ("to_pandas", "import polars"):
        found = run_python(month, snippet(PAGE, "python", library))
        ids = found["orders"]["id"]
        assert float(capsys.readouterr().out) == TOTAL
        assert set(found["records"]["key"]) == {"007"}
        assert sorted(ids.dropna() if library == "to_pandas" else ids.drop_nulls()) == [each["id"] for each in ORDERS]


def check_one_file(capsys):
    found = run_python(snippet(PAGE, "python", "dtype_backend"))
    assert float(capsys.readouterr().out) == ORDERS[-1]["amount"]
    assert found["orders"]["id"].dropna().tolist() == [ORDERS[-1]["id"]]
    assert set(found["records"]["key"]) == {"007"}


def test_a_month_is_one_table(tmp_path, database, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_hours(map(values, range(HOURS)))

    database.execute(snippet(PAGE, "sql", "AS FROM read_parquet('samples/"))

    check_in_duckdb(database)
    check_in_frames(capsys)
    check_one_file(capsys)
    assert len(list(tmp_path.glob("samples/orders/hourly/snapshots/202001*/records.parquet"))) == HOURS


@pytest.mark.parametrize("lacking", [{"amount": 3}, {"amount": 3, "customer": None}], ids=["added", "null"])
def test_an_hour_without_an_object_and_with_plain_text_loads(tmp_path, database, monkeypatch, capsys, lacking):
    monkeypatch.chdir(tmp_path)
    write_hours([[lacking, b"plain text", None], [{"amount": 2.5, "customer": {"id": LARGE_ID}}]])

    database.execute(snippet(PAGE, "sql", "struct_pack"))

    values = database.table("orders").order('"offset"').pl()["value"].to_list()
    assert [each["customer"] for each in values] == [None, None, None, {"id": LARGE_ID}]
    for library in ("to_pandas", "import polars"):
        run_python(snippet(PAGE, "python", "duckdb.read_parquet"), snippet(PAGE, "python", library))
        assert float(capsys.readouterr().out) == 5.5


def test_files_are_united_one_by_one_whatever_objects_they_lack(tmp_path, database, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = {"amount": 2.5, "customer": {"id": LARGE_ID, "address": {"zip": "007"}}, "items": [{"sku": "s"}]}
    lacking = [{"amount": 3, "customer": None, "items": None}, {"amount": 3, "customer": {"id": 1}}]
    write_hours([[lacking[0], None], [lacking[1], {"customer": None}], [b"plain text"], [whole]])

    database.execute(snippet(PAGE, "sql", "each_file"))

    table = database.table("all_orders").order('"offset"')
    empty = dict.fromkeys(whole)
    second = empty | {"amount": 3, "customer": {"id": 1, "address": None}}
    assert table.pl()["value"].to_list() == [lacking[0], None, second, empty, None, whole]
    assert table.filter("value.amount > 2.7").select('"offset"').fetchall() == [(0,), (2,)]


def test_the_line_for_a_bucket_finds_its_closed_windows(kafka, workspace, bucket, database):
    """DuckDB reads a copy of the bucket, since it would have to download its extension for S3."""
    topic = kafka.create_topic()
    records = [Record(json.dumps(order(hour)).encode(), timestamp=MIDNIGHT + hour * HOUR) for hour in range(10)]
    kafka.produce(topic, records)
    workspace.run(entry(topic, {"hourly": HOURLY}, "1h"), outputs={"lake": bucket.output(**TYPED)})
    copy = bucket.download(workspace.folder / "copy")

    database.execute(snippet(PAGE, "sql", "s3://").replace("s3://bucket/prefix/orders", str(copy / topic)))

    assert database.sql(snippet(PAGE, "sql", "GROUP BY")).select("amount").fetchall()[:3] == [(3,), (2.5,), (3,)]


def test_a_key_in_parquet_without_types(tmp_path, monkeypatch, database):
    monkeypatch.chdir(tmp_path)
    keys = [b"user-4", b"user-5", b"007", b'{"id":4}', None]
    messages = [message(offset, offset, key=key) for offset, key in enumerate(keys)]
    write_samples("samples", "orders/all", uniform(), messages, format="parquet")

    found = run_python(snippet(PAGE, "python", "of_user"))

    assert not (found["records"]["key"] == "user-4").any()
    assert found["of_user"]["offset"].tolist() == [0]
    assert database.sql(snippet(PAGE, "sql", "user-4")).fetchall() == [("0",)]


def test_schemas_in_a_real_registry_give_the_types(kafka, workspace, registry, database):
    topics = {form: kafka.create_topic() for form in ("avro", "protobuf")}
    for form, topic in topics.items():
        serdes = Serdes(registry, topic, form)
        records = [serdes.record(schemas.order(n, 1 + n % 2), b"%03d" % n) for n in range(30)]
        kafka.produce(topic, [*records, None])
    topics["every type"] = kafka.create_topic()
    serialize = AvroSerializer(SchemaRegistryClient({"url": registry}), json.dumps(AVRO))
    payload = serialize(AVRO_VALUE, SerializationContext(topics["every type"], "value"))
    kafka.produce(topics["every type"], [payload, b"plain text"])
    redact = {"value.customer.email": "hash", "value.id": "mask", "value.items[*].card": "drop"}

    workspace.run(
        *(
            entry(topic, every="1h", **{"redact": redact} if form != "every type" else {})
            for form, topic in topics.items()
        ),
        schema_registry={"url": registry},
        redact_secret="a-long-and-random-secret-for-tests",
        outputs={"lines": {"type": "file"}, "tables": {"type": "file", "dir": "tables", **TYPED}},
    )

    def select(form, columns):
        path = workspace.folder / "tables" / topics[form] / "all/latest/records.parquet"
        return database.sql(f"SELECT {columns} FROM '{path}'").fetchall()

    def estimate(folder, form, *question):
        return run_cli("estimate", workspace.folder / folder / topics[form] / "all", *question, "--json").stdout

    total = sum(schemas.order(n)["amount"] for n in range(30))
    for form in ("avro", "protobuf"):
        assert select(form, "sum(value.amount), count(value.note), count(value_raw)") == [(total, 15, 0)]
        assert "PRIVATE" not in str(select(form, "value"))
        question = (form, "sum(value.amount)", "share(value.note)", "--by", "value.country")
        assert estimate("tables", *question) == estimate("samples", *question)
    assert select("every type", "value.price, epoch_ms(value.at), value.blob, value_raw") == [
        (AVRO_VALUE["price"], MIDNIGHT + 1005, AVRO_VALUE["blob"], None),
        (None, None, None, "plain text"),
    ]
    question = ("every type", "sum(value.fee)", "--by", "value.at")
    assert estimate("tables", *question) == estimate("samples", *question)
