apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, budget.yaml]
patches:
  - path: spread.yaml
configMapGenerator:
  - name: reservoird
    files: [reservoird.yaml]
images:
  - {name: reservoird, newName: reservoird, newTag: local}  # yours
