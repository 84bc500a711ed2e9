apiVersion: v1
kind: ServiceAccount
metadata:
  name: reservoird
  labels: {app.kubernetes.io/name: reservoird}
  # On Amazon EKS, name a role that has deploy/s3/writer-policy.json. The pods then need no keys.
  # annotations: {eks.amazonaws.com/role-arn: "arn:aws:iam::ACCOUNT:role/reservoird"}
