# Copy this folder, set the image, the bucket and the page's name, and fill `secrets/`: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stook
resources:
  - namespace.yaml
  - ../../base
images:
  - name: stook
    newName: registry.example.org/stook
    newTag: 0.2.0
configMapGenerator:
  - name: stook
    behavior: merge
    literals:
      - STOOK_STORE=s3://stook/analyses
      # The names by which browsers ask for the page.
      - STOOK_WEB_HOSTS=stook.example.org
secretGenerator:
  - {name: stook-nats, envs: [secrets/nats.env]}
  - {name: stook-nats-url, envs: [secrets/nats-url.env]}
  - {name: stook-ray, envs: [secrets/ray.env]}
  - {name: stook-s3, envs: [secrets/s3.env]}
  - {name: stook-tokens, files: [secrets/tokens]}
  - {name: stook-tls, type: kubernetes.io/tls, files: [secrets/tls.crt, secrets/tls.key]}
generatorOptions:
  disableNameSuffixHash: true
