"""One broker that offers every way to log in, and grants nothing that an ACL does not."""

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.support.cluster import FILES, Cluster, Listener
from tests.support.waiting import wait_until

USER, PASSWORD = "sampler", "pa55-w0rd-of-the-sampler"
_SECURITY = "org.apache.kafka.common.security"
_OAUTH = f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule required;"  # takes unsigned tokens


def secured_cluster(authority):
    """PLAINTEXT and TLS have no login, and may do anything. TOKEN is OAUTHBEARER without TLS, behind a proxy."""
    return Cluster(
        listeners=[
            Listener("TLS", "SSL"),
            Listener("MTLS", "SSL"),
            Listener("SASL", "SASL_SSL"),
            Listener("TOKEN", "SASL_PLAINTEXT", proxied=True),
        ],
        files={"broker.pem": "".join(authority.issue("broker")).encode(), "ca.pem": authority.pem.encode()},
        format_arguments=[f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)],
        properties={
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": f"{FILES}/broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": f"{FILES}/ca.pem",
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "listener.name.mtls.ssl.client.auth": "required",
            "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl.plain.sasl.jaas.config": (
                f'{_SECURITY}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
            ),
            "listener.name.sasl.scram-sha-256.sasl.jaas.config": f"{_SECURITY}.scram.ScramLoginModule required;",
            "listener.name.sasl.scram-sha-512.sasl.jaas.config": f"{_SECURITY}.scram.ScramLoginModule required;",
            "listener.name.sasl.oauthbearer.sasl.jaas.config": _OAUTH,
            "listener.name.token.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.token.oauthbearer.sasl.jaas.config": _OAUTH,
        },
    )


def grant(kafka, acls):
    """Each is (user, operation, kind of resource, name), as Kafka's tools spell them. `name*` is a prefix."""
    bindings = [
        AclBinding(
            ResourceType[_constant(kind)],
            name.removesuffix("*"),
            ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
            f"User:{user}",
            "*",
            AclOperation[_constant(operation)],
            AclPermissionType.ALLOW,
        )
        for user, operation, kind, name in set(acls)
    ]
    for created in kafka.admin.create_acls(bindings).values() if bindings else ():
        created.result(60)
    every = AclBindingFilter(
        ResourceType.ANY, None, ResourcePatternType.ANY, None, None, AclOperation.ANY, AclPermissionType.ANY
    )
    wait_until(lambda: set(bindings) <= set(kafka.admin.describe_acls(every).result(60)), "the ACLs to apply")


def _constant(name):
    return "".join(f"_{letter}" if letter.isupper() else letter for letter in name).lstrip("_").upper()
