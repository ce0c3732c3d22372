# Nothing in or out but DNS and what the other policies allow.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stook-default
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: stook}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9100}]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: stook-nats}
      ports: [{port: 4222}, {port: 6222}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stook-gateway
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: stook-gateway}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 50051}, {port: 8750}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stook-nats
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: stook-nats}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: stook}
      ports: [{port: 4222}]
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: stook-nats}
      ports: [{port: 6222}]
---
# Ray's nodes talk on many ports, and to nobody else. KubeRay sets this label.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stook-ray
spec:
  podSelector:
    matchLabels: {ray.io/cluster: stook}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {ray.io/cluster: stook}
  egress:
    - to:
        - podSelector:
            matchLabels: {ray.io/cluster: stook}
---
# S3. Narrow this to your own addresses in an overlay.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stook-store
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: stook}
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: NotIn, values: [stook-nats]}
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: {cidr: 0.0.0.0/0, except: [169.254.0.0/16]}
      ports: [{port: 443}]
    # The EKS Pod Identity agent, which gives a pod its own role.
    # The node's role, at 169.254.169.254, stays out of reach.
    - to:
        - ipBlock: {cidr: 169.254.170.23/32}
      ports: [{port: 80}]
---
# The Kubernetes API, for Ray's autoscaler. It often runs on a node, which under Cilium no ipBlock
# matches, so only ports are named: those of the API server itself, not of its Service.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stook-autoscaler
spec:
  podSelector:
    matchLabels: {ray.io/cluster: stook, ray.io/node-type: head}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 443}, {port: 6443}, {port: 8443}]
