apiVersion: v1
kind: Namespace
metadata:
  name: stook
  labels:
    pod-security.kubernetes.io/enforce: restricted
