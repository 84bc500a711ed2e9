"""The manual's IAM policy for MSK grants what its table of ACLs does, which is tested on a real broker, and no more."""

import json
import re

from tests.support import ROOT

PAGE = (ROOT / "docs/security.md").read_text("utf-8")
# IAM has no implied permissions, so reading and writing each need their Describe as well.
ACTIONS = {
    ("Read", "Topic"): ("ReadData", "DescribeTopic"),
    ("Write", "Topic"): ("WriteData", "DescribeTopic"),
    ("Create", "Topic"): ("CreateTopic",),
    ("DescribeConfigs", "Topic"): ("DescribeTopicDynamicConfiguration",),
    ("Read", "Group"): ("AlterGroup", "DescribeGroup"),
    ("Write", "TransactionalId"): ("AlterTransactionalId", "DescribeTransactionalId"),
}
RESOURCES = {"Topic": "topic", "Group": "group", "TransactionalId": "transactional-id"}
ARN = "arn:aws:kafka:REGION:ACCOUNT:{}/CLUSTER/UUID"


def test_the_policy_equals_the_acls():
    acls = re.findall(r"^\| .+ \| (\w+) \| (Topic|Group|TransactionalId) \| `(.+)` \|$", PAGE, re.MULTILINE)
    needed = {("kafka-cluster:Connect", ARN.format("cluster"))} | {
        (f"kafka-cluster:{action}", f"{ARN.format(RESOURCES[kind])}/{name}")
        for operation, kind, name in acls
        for action in ACTIONS[operation, kind]
    }
    (policy,) = map(json.loads, re.findall(r"^```json\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))
    statements = [each for each in policy["Statement"] if each["Effect"] == "Allow"]
    assert {(action, arn) for each in statements for action in each["Action"] for arn in each["Resource"]} == needed
