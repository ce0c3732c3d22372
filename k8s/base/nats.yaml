apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stook-nats
spec:
  replicas: 3
  serviceName: stook-nats
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: stook-nats}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stook-nats, app.kubernetes.io/part-of: stook}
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
            matchLabels: {app.kubernetes.io/name: stook-nats}
      containers:
        - name: nats
          image: stook
          command: [nats-server, --config, /etc/nats/nats.conf]
          envFrom:
            - secretRef: {name: stook-nats}
          env:
            - name: NATS_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - {name: NATS_LISTEN, value: '"0.0.0.0:4222"'}
            - {name: NATS_ROUTE_LISTEN, value: '"0.0.0.0:6222"'}
            - {name: NATS_MONITOR, value: '"0.0.0.0:8222"'}
            - {name: NATS_STORE, value: '"/var/lib/stook/nats"'}
            - {name: NATS_PASSWORD, value: '"$(PASSWORD)"'}
            - {name: NATS_ROUTE_PASSWORD, value: '"$(ROUTE_PASSWORD)"'}
            - name: NATS_ROUTES
              value: >-
                ["nats://route:$(ROUTE_PASSWORD)@stook-nats-0.stook-nats:6222",
                "nats://route:$(ROUTE_PASSWORD)@stook-nats-1.stook-nats:6222",
                "nats://route:$(ROUTE_PASSWORD)@stook-nats-2.stook-nats:6222"]
          ports:
            - {name: client, containerPort: 4222}
            - {name: route, containerPort: 6222}
            - {name: monitor, containerPort: 8222}
          readinessProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 5
          # A stream that met a full disk takes no writes until a restart, and only the full check shows that.
          # It also fails during an election, hence the five minutes of patience.
          livenessProbe:
            httpGet: {path: /healthz, port: monitor}
            initialDelaySeconds: 60
            failureThreshold: 30
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/nats, readOnly: true}
            - {name: data, mountPath: /var/lib/stook}
      volumes:
        - {name: config, configMap: {name: stook-nats}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: stook-nats
spec:
  clusterIP: None
  # The nodes must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: stook-nats}
  ports:
    - {name: client, port: 4222}
    - {name: route, port: 6222}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stook-nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stook-nats}
