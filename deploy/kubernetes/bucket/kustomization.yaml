apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../replicas, account.yaml]
patches:
  - path: use-account.yaml
configMapGenerator:
  - name: reservoird
    behavior: replace
    files: [reservoird.yaml]
images:
  - {name: reservoird, newName: reservoird, newTag: bucket}  # yours, built with EXTRAS=s3,parquet
