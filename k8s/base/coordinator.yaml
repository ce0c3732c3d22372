# One leads, and the other stands by.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stook-coordinator
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: stook-coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stook-coordinator, app.kubernetes.io/part-of: stook}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: stook-coordinator}
      containers:
        - name: coordinator
          image: stook
          command: [stook, serve, --roles, coordinator]
          envFrom:
            - configMapRef: {name: stook}
            - secretRef: {name: stook-nats-url}
            - secretRef: {name: stook-s3}
          ports:
            - {name: metrics, containerPort: 9100}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            initialDelaySeconds: 30
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stook-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stook-coordinator}
