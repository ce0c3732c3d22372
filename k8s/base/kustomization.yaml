apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - gateway.yaml
  - coordinator.yaml
  - nats.yaml
  - ray.yaml
  - network-policies.yaml
configMapGenerator:
  - name: stook
    literals:
      - STOOK_NATS_REPLICAS=3
      - STOOK_MIN_WORKERS=0
      # The RayCluster's maxReplicas times its workers' CPUs.
      - STOOK_MAX_WORKERS=40
  - name: stook-nats
    files:
      - nats.conf
generatorOptions:
  # Kustomize cannot follow a renamed ConfigMap or Secret into a RayCluster.
  disableNameSuffixHash: true
