apiVersion: apps/v1
kind: Deployment
metadata:
  name: stook-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: stook-gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stook-gateway, app.kubernetes.io/part-of: stook}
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
            matchLabels: {app.kubernetes.io/name: stook-gateway}
      containers:
        - name: gateway
          image: stook
          command: [stook, serve, --roles, gateway]
          envFrom:
            - configMapRef: {name: stook}
            - secretRef: {name: stook-nats-url}
            - secretRef: {name: stook-s3}
          env:
            - {name: STOOK_TLS_CERT, value: /etc/stook/tls/tls.crt}
            - {name: STOOK_TLS_KEY, value: /etc/stook/tls/tls.key}
            - {name: STOOK_TOKENS, value: /etc/stook/tokens/tokens}
            - {name: STOOK_WEB, value: "0.0.0.0:8750"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: web, containerPort: 8750}
            - {name: metrics, containerPort: 9100}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
          livenessProbe:
            httpGet: {path: /livez, port: metrics}
            initialDelaySeconds: 30
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/stook/tls, readOnly: true}
            - {name: tokens, mountPath: /etc/stook/tokens, readOnly: true}
            # Uploads wait here until they are whole.
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: stook-tls}}
        - {name: tokens, secret: {secretName: stook-tokens}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: stook
spec:
  selector: {app.kubernetes.io/name: stook-gateway}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: web, port: 443, targetPort: web}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stook-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stook-gateway}
